/*
 * dma_fence. The headers' inlines count its references and test its flags, and its lock is the driver's, so its state
 * stays in the struct. The rules on signalling, and the sleeping, are the machine's.
 */
#include "runtime.h"
#include <linux/dma-fence.h>

bool BRIDGE(begin_signalling)(void);
void BRIDGE(end_signalling)(bool cookie);
void BRIDGE(might_wait_for_fence)(void);
double BRIDGE(microseconds)(void);

/* Those below are the hardware's. */
static u64 next_fence_context = 1ULL << 32;

KERNEL bool dma_fence_begin_signalling(void) { return js_begin_signalling(); }
KERNEL void dma_fence_end_signalling(bool cookie) { js_end_signalling(cookie); }
KERNEL void __dma_fence_might_wait(void) { js_might_wait_for_fence(); }

KERNEL u64 dma_fence_context_alloc(unsigned int count)
{
	return __atomic_fetch_add(&next_fence_context, count, __ATOMIC_SEQ_CST);
}

KERNEL void dma_fence_init(struct dma_fence *fence, const struct dma_fence_ops *ops, spinlock_t *lock, u64 context, u64 seqno)
{
	ml_check(fence, sizeof(*fence), true);
	ml_check(ops, sizeof(*ops), false);
	if (!lock || !ops->get_driver_name || !ops->get_timeline_name)
		ml_misuse("a fence was initialised wrongly", "It needs a lock, and ops with get_driver_name and get_timeline_name.");
	*fence = (struct dma_fence){
		.lock = lock,
		.ops = ops,
		.cb_list = LIST_HEAD_INIT(fence->cb_list),
		.context = context,
		.seqno = seqno,
		.refcount = KREF_INIT(1),
	};
}

static bool has_signalled(struct dma_fence *fence)
{
	ml_check(fence, sizeof(*fence), false);
	return __atomic_load_n(&fence->flags, __ATOMIC_SEQ_CST) & BIT(DMA_FENCE_FLAG_SIGNALED_BIT);
}

static spinlock_t *lock_of_fence(struct dma_fence *fence)
{
	ml_check(fence, sizeof(*fence), false);
	if (!fence->ops)
		ml_misuse("a fence was used before init", "It needs dma_fence_init before anything else.");
	return fence->lock;
}

static int signal_under_lock(struct dma_fence *fence)
{
	LIST_HEAD(callbacks);

	lockdep_assert_held(lock_of_fence(fence));
	if (test_and_set_bit(DMA_FENCE_FLAG_SIGNALED_BIT, &fence->flags))
		return -EINVAL;
	/* The time takes the list's place. */
	while (!list_empty(&fence->cb_list)) {
		struct list_head *node = fence->cb_list.next;

		ml_unlink(node);
		list_add_tail(node, &callbacks);
	}
	fence->timestamp = js_microseconds() * NSEC_PER_USEC;
	__atomic_fetch_or(&fence->flags, BIT(DMA_FENCE_FLAG_TIMESTAMP_BIT), __ATOMIC_SEQ_CST);
	while (!list_empty(&callbacks)) {
		struct dma_fence_cb *callback = list_first_entry(&callbacks, struct dma_fence_cb, node);

		ml_unlink(&callback->node);
		callback->func(fence, callback);
	}
	return 0;
}

int ml_signal_fence(struct dma_fence *fence)
{
	spinlock_t *lock = lock_of_fence(fence);
	int err;

	spin_lock(lock);
	err = signal_under_lock(fence);
	spin_unlock(lock);
	return err;
}

KERNEL int dma_fence_signal_locked(struct dma_fence *fence)
{
	if (!fence)
		return -EINVAL;
	if (ml_is_hardware_fence(fence))
		ml_unmodelled("dma_fence_signal_locked on a fence of the hardware's");
	return signal_under_lock(fence);
}

KERNEL int dma_fence_signal(struct dma_fence *fence)
{
	bool cookie;
	int err;

	if (!fence)
		return -EINVAL;
	if (ml_is_hardware_fence(fence))
		return ml_signal_hardware_fence(fence);
	cookie = js_begin_signalling();
	err = ml_signal_fence(fence);
	js_end_signalling(cookie);
	return err;
}

/* Needs the fence's lock. Returns whether the signal is still to come. */
static bool ask_for_signal(struct dma_fence *fence)
{
	bool is_first = !test_and_set_bit(DMA_FENCE_FLAG_ENABLE_SIGNAL_BIT, &fence->flags);

	if (has_signalled(fence))
		return false;
	if (!is_first || !fence->ops->enable_signaling || fence->ops->enable_signaling(fence))
		return true;
	signal_under_lock(fence);
	return false;
}

KERNEL void dma_fence_enable_sw_signaling(struct dma_fence *fence)
{
	spin_lock(lock_of_fence(fence));
	ask_for_signal(fence);
	spin_unlock(lock_of_fence(fence));
}

KERNEL int dma_fence_add_callback(struct dma_fence *fence, struct dma_fence_cb *callback, dma_fence_func_t function)
{
	bool is_to_come = !has_signalled(fence);

	ml_check(callback, sizeof(*callback), true);
	INIT_LIST_HEAD(&callback->node);
	if (!is_to_come)
		return -ENOENT;
	spin_lock(lock_of_fence(fence));
	is_to_come = ask_for_signal(fence);
	if (is_to_come) {
		callback->func = function;
		ml_link(&callback->node, &fence->cb_list, true);
	}
	spin_unlock(lock_of_fence(fence));
	return is_to_come ? 0 : -ENOENT;
}

KERNEL bool dma_fence_remove_callback(struct dma_fence *fence, struct dma_fence_cb *callback)
{
	bool was_pending;

	spin_lock(lock_of_fence(fence));
	ml_check(callback, sizeof(*callback), true);
	was_pending = !list_empty(&callback->node);
	ml_unlink(&callback->node);
	spin_unlock(lock_of_fence(fence));
	return was_pending;
}

KERNEL int dma_fence_get_status(struct dma_fence *fence)
{
	int status;

	spin_lock(lock_of_fence(fence));
	status = dma_fence_get_status_locked(fence);
	spin_unlock(lock_of_fence(fence));
	return status;
}

struct fence_sleeper {
	struct dma_fence_cb callback;
	struct task_struct *task;
};

static void wake_fence_sleeper(struct dma_fence *fence, struct dma_fence_cb *callback)
{
	wake_up_process(container_of(callback, struct fence_sleeper, callback)->task);
}

KERNEL long dma_fence_default_wait(struct dma_fence *fence, bool interruptible, long timeout)
{
	struct fence_sleeper sleeper = { { LIST_HEAD_INIT(sleeper.callback.node), wake_fence_sleeper }, current };
	long left = timeout ?: 1;

	spin_lock(lock_of_fence(fence));
	if (!has_signalled(fence)) {
		left = interruptible && ml_signal_pending() ? -ERESTARTSYS : timeout;
		ml_link(&sleeper.callback.node, &fence->cb_list, false);
	}
	while (left > 0 && !has_signalled(fence)) {
		ml_set_state(interruptible ? TASK_INTERRUPTIBLE : TASK_UNINTERRUPTIBLE, fence->lock);
		spin_unlock(fence->lock);
		left = schedule_timeout(left);
		spin_lock(lock_of_fence(fence));
		if (left > 0 && interruptible && ml_signal_pending())
			left = -ERESTARTSYS;
	}
	ml_unlink(&sleeper.callback.node);
	spin_unlock(fence->lock);
	return left;
}

KERNEL long dma_fence_wait_timeout(struct dma_fence *fence, bool interruptible, long timeout)
{
	if (timeout < 0)
		ml_misuse("a fence was waited for with a negative timeout", "For ever is MAX_SCHEDULE_TIMEOUT.");
	js_might_wait_for_fence();
	dma_fence_enable_sw_signaling(fence);
	return (fence->ops->wait ?: dma_fence_default_wait)(fence, interruptible, timeout);
}

KERNEL void dma_fence_free(struct dma_fence *fence)
{
	ml_free_after_rcu(fence);
}

KERNEL void dma_fence_release(struct kref *refcount)
{
	struct dma_fence *fence = container_of(refcount, struct dma_fence, refcount);

	if (!has_signalled(fence) && !list_empty(&fence->cb_list))
		ml_misuse("a fence was released with callbacks pending",
			  "They would never run. Whoever is to signal a fence must hold a reference until then.");
	(fence->ops->release ?: dma_fence_free)(fence);
}
