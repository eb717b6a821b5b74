/* Work and workqueues. An item is known to the bridge by its lockdep map, so INIT_WORK starts it afresh. */
#include "runtime.h"
#include <linux/workqueue.h>

/* These two are also in src/workers/c/work.ts. */
enum work_step { QUEUE, DELAY, MOVE, FLUSH, FLUSH_DELAYED, CANCEL, CANCEL_SYNC, IS_PENDING };
enum { QUEUE_MEM_RECLAIM = 1, QUEUE_ORDERED = 2, QUEUE_LEGACY = 16 };

bool BRIDGE(work)(enum work_step step, u32 map, u32 function, u32 queue, double milliseconds);
void BRIDGE(init_work)(u32 map);
void BRIDGE(init_workqueue)(u32 at, u32 key, u32 name, int flags);
void BRIDGE(flush_workqueue)(u32 at, bool destroy);
void BRIDGE(forget_object)(u32 at);

struct workqueue_struct {
	long unused;
};

static const struct workqueue_struct system_queue;

#define SYSTEM_QUEUE(name) const void *const ml_as_##name __asm(#name) = &system_queue
SYSTEM_QUEUE(system_wq);
SYSTEM_QUEUE(system_percpu_wq);
SYSTEM_QUEUE(system_highpri_wq);
SYSTEM_QUEUE(system_long_wq);
SYSTEM_QUEUE(system_unbound_wq);
SYSTEM_QUEUE(system_dfl_wq);
SYSTEM_QUEUE(system_freezable_wq);
SYSTEM_QUEUE(system_power_efficient_wq);
SYSTEM_QUEUE(system_freezable_power_efficient_wq);

/* 0 for the system's. */
static u32 checked_queue(const struct workqueue_struct *queue)
{
	ml_check(queue, sizeof(*queue), false);
	return queue == &system_queue ? 0 : PTR(queue);
}

static bool step_work(enum work_step step, struct work_struct *work, u32 queue, unsigned long delay)
{
	ml_check(work, sizeof(*work), true);
	if (work->func && work->entry.next == &work->entry)
		return js_work(step, PTR(&work->lockdep_map), PTR(work->func), queue, min(ml_milliseconds(delay), 1e12));
	if (work->func || (step != CANCEL && step != IS_PENDING))
		ml_misuse("work used before init", "A work item needs INIT_WORK, or a static initialiser, and may not be copied.");
	return false;
}

void ENTRY(run_work)(u32 map)
{
	struct work_struct *work = container_of((struct lockdep_map *)AT(map), struct work_struct, lockdep_map);

	work->func(work);
}

void ml_init_work(struct work_struct *work)
{
	ml_check(work, sizeof(*work), true);
	js_init_work(PTR(&work->lockdep_map));
}

void ml_destroy_work(struct work_struct *work)
{
	ml_check(work, sizeof(*work), true);
	js_forget_object(PTR(&work->lockdep_map));
}

/* Static initialisers name it, but the machine keeps the time. */
KERNEL void delayed_work_timer_fn(struct timer_list *timer)
{
	ml_unmodelled("delayed_work_timer_fn()");
}

KERNEL bool queue_work_on(int cpu, struct workqueue_struct *queue, struct work_struct *work)
{
	return step_work(QUEUE, work, checked_queue(queue), 0);
}

KERNEL bool queue_work_node(int node, struct workqueue_struct *queue, struct work_struct *work)
{
	return queue_work(queue, work);
}

KERNEL bool queue_delayed_work_on(int cpu, struct workqueue_struct *queue, struct delayed_work *delayed, unsigned long delay)
{
	return step_work(DELAY, &delayed->work, checked_queue(queue), delay);
}

KERNEL bool mod_delayed_work_on(int cpu, struct workqueue_struct *queue, struct delayed_work *delayed, unsigned long delay)
{
	return step_work(MOVE, &delayed->work, checked_queue(queue), delay);
}

bool ml_work_pending(const struct work_struct *work) { return step_work(IS_PENDING, (void *)work, 0, 0); }
KERNEL bool flush_work(struct work_struct *work) { return step_work(FLUSH, work, 0, 0); }
KERNEL bool cancel_work(struct work_struct *work) { return step_work(CANCEL, work, 0, 0); }
KERNEL bool cancel_work_sync(struct work_struct *work) { return step_work(CANCEL_SYNC, work, 0, 0); }
KERNEL bool flush_delayed_work(struct delayed_work *delayed) { return step_work(FLUSH_DELAYED, &delayed->work, 0, 0); }
KERNEL bool cancel_delayed_work(struct delayed_work *delayed) { return cancel_work(&delayed->work); }
KERNEL bool cancel_delayed_work_sync(struct delayed_work *delayed) { return cancel_work_sync(&delayed->work); }

/* Its class is named after the format, or after the constant that "%s" stands for. */
struct workqueue_struct *ml_alloc_workqueue(struct lock_class_key *key, const char *name, unsigned int flags, int most, ...)
{
	bool ordered = flags & __WQ_ORDERED || (flags & WQ_UNBOUND && most == 1);
	struct workqueue_struct *queue;
	va_list arguments;

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 9, 0)
	if (flags & WQ_BH)
		ml_unmodelled("WQ_BH");
#endif
	va_start(arguments, most);
	if (!strcmp(name, "%s"))
		name = va_arg(arguments, const char *);
	va_end(arguments);
	queue = ml_alloc(sizeof(*queue), GFP_KERNEL, "workqueue");
	if (queue)
		js_init_workqueue(PTR(queue), PTR(key), PTR((unsigned long)name < ML_STACKS ? name : "workqueue"),
				  (flags & WQ_MEM_RECLAIM ? QUEUE_MEM_RECLAIM : 0) | (ordered ? QUEUE_ORDERED : 0) |
				  (flags & __WQ_LEGACY ? QUEUE_LEGACY : 0));
	return queue;
}

static u32 own_queue(struct workqueue_struct *queue)
{
	if (!checked_queue(queue))
		ml_unmodelled("flushing or destroying a workqueue of the system's");
	return PTR(queue);
}

KERNEL void __flush_workqueue(struct workqueue_struct *queue)
{
	js_flush_workqueue(own_queue(queue), false);
}

KERNEL void destroy_workqueue(struct workqueue_struct *queue)
{
	js_flush_workqueue(own_queue(queue), true);
	kfree(queue);
}

bool ml_queue_system_work(struct work_struct *work)
{
	return step_work(QUEUE, work, 0, 0);
}
