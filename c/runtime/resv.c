/* Reservations. Their locks and acquire contexts are the machine's, and their lists hold the driver's own fences. */
#include "runtime.h"
#include <linux/dma-resv.h>

/* As in src/workers/c/fences.ts. */
enum ww_step { WW_LOCK, WW_LOCK_KILLABLE, WW_TRY, WW_UNLOCK, WW_IS_LOCKED };
enum acquire_step { ACQUIRE_INIT, ACQUIRE_DONE, ACQUIRE_FINI, ACQUIRE_SLOW };

int BRIDGE(ww_mutex)(enum ww_step step, u32 map, u32 context);
void BRIDGE(ww_context)(enum acquire_step step, u32 context);

DEFINE_WD_CLASS(reservation_ww_class);

static void check_ww_class(const struct ww_class *class)
{
	if (class != &reservation_ww_class)
		ml_unmodelled("a ww_class other than reservation_ww_class");
}

void ml_ww_acquire_init(struct ww_acquire_ctx *context, struct ww_class *class)
{
	check_ww_class(class);
	ml_check(context, sizeof(*context), true);
	*context = (struct ww_acquire_ctx){ .task = current, .is_wait_die = true, .ww_class = class };
	js_ww_context(ACQUIRE_INIT, PTR(context));
}

void ml_ww_acquire_done(struct ww_acquire_ctx *context) { js_ww_context(ACQUIRE_DONE, PTR(context)); }
void ml_ww_acquire_fini(struct ww_acquire_ctx *context) { js_ww_context(ACQUIRE_FINI, PTR(context)); }

static int step_ww(enum ww_step step, struct ww_mutex *lock, struct ww_acquire_ctx *context)
{
	ml_class_of(&lock->base.dep_map);
	check_ww_class(lock->ww_class);
	return js_ww_mutex(step, PTR(&lock->base.dep_map), PTR(context));
}

static int take_ww(enum ww_step step, struct ww_mutex *lock, struct ww_acquire_ctx *context)
{
	int err = step_ww(step, lock, context);

	if (!err && context) {
		ml_check(context, sizeof(*context), true);
		lock->ctx = context;
		context->acquired++;
	}
	return err;
}

KERNEL int ww_mutex_lock(struct ww_mutex *lock, struct ww_acquire_ctx *context) { return take_ww(WW_LOCK, lock, context); }
KERNEL int ww_mutex_lock_interruptible(struct ww_mutex *lock, struct ww_acquire_ctx *context) { return take_ww(WW_LOCK_KILLABLE, lock, context); }
bool ml_ww_is_locked(struct ww_mutex *lock) { return step_ww(WW_IS_LOCKED, lock, NULL); }

int ml_ww_lock_slow(struct ww_mutex *lock, struct ww_acquire_ctx *context, bool interruptible)
{
	js_ww_context(ACQUIRE_SLOW, PTR(context));
	return take_ww(interruptible ? WW_LOCK_KILLABLE : WW_LOCK, lock, context);
}

KERNEL int ww_mutex_trylock(struct ww_mutex *lock, struct ww_acquire_ctx *context)
{
	if (context)
		ml_unmodelled("ww_mutex_trylock with a context");
	return step_ww(WW_TRY, lock, NULL);
}

KERNEL void ww_mutex_unlock(struct ww_mutex *lock)
{
	ml_check(lock, sizeof(*lock), true);
	if (lock->ctx)
		lock->ctx->acquired--;
	lock->ctx = NULL;
	step_ww(WW_UNLOCK, lock, NULL);
}

/* Each slot holds a reference. Changed with both the reservation's lock and resv_lists_lock, and read with either. */
struct dma_resv_list {
	unsigned int count, room;
	struct resv_slot {
		struct dma_fence *fence;
		enum dma_resv_usage usage;
	} slots[];
};

static int resv_lists_lock;

KERNEL void dma_resv_init(struct dma_resv *resv)
{
	ml_check(resv, sizeof(*resv), true);
	ww_mutex_init(&resv->lock, &reservation_ww_class);
	resv->fences = NULL;
}

static bool fence_is_done(struct dma_fence *fence)
{
	ml_read(&fence->flags, sizeof(fence->flags));
	return dma_fence_is_signaled(fence);
}

/* Drops whatever the old list still has. */
static void replace_list(struct dma_resv *resv, struct dma_resv_list *list)
{
	struct dma_resv_list *old = resv->fences;
	unsigned int kept = 0;

	ml_raw_lock(&resv_lists_lock);
	resv->fences = list;
	ml_raw_unlock(&resv_lists_lock);
	for (unsigned int i = 0; old && i < old->count; i++) {
		if (list && kept < list->count && list->slots[kept].fence == old->slots[i].fence)
			kept++;
		else
			dma_fence_put(old->slots[i].fence);
	}
	kfree(old);
}

KERNEL void dma_resv_fini(struct dma_resv *resv)
{
	ml_write(resv, sizeof(*resv));
	replace_list(resv, NULL);
	ww_mutex_destroy(&resv->lock);
}

/* As with CONFIG_DEBUG_MUTEXES, unlocking forfeits the room that is left. */
KERNEL void dma_resv_reset_max_fences(struct dma_resv *resv)
{
	dma_resv_assert_held(resv);
	if (resv->fences)
		resv->fences->room = resv->fences->count;
}

KERNEL int dma_resv_reserve_fences(struct dma_resv *resv, unsigned int more)
{
	struct dma_resv_list *old, *list;
	unsigned long room;

	dma_resv_assert_held(resv);
	if (!more && LINUX_VERSION_CODE >= KERNEL_VERSION(6, 12, 0))
		ml_misuse("room was reserved for no fences", "Linux warns of this, and returns -EINVAL.");
	old = resv->fences;
	if (old && old->room && old->count + more <= old->room)
		return 0;
	room = old && old->room ? max(old->count + more, 2 * old->room) : roundup_pow_of_two(max(more, 4U));
	list = ml_alloc(struct_size(list, slots, room), GFP_KERNEL | __GFP_ZERO, "dma_resv_list");
	if (!list)
		return -ENOMEM;
	list->room = room;
	for (unsigned int i = 0; old && i < old->count; i++)
		if (!fence_is_done(old->slots[i].fence))
			list->slots[list->count++] = old->slots[i];
	replace_list(resv, list);
	return 0;
}

static bool is_superseded(const struct resv_slot *slot, struct dma_fence *fence, enum dma_resv_usage usage)
{
	return fence_is_done(slot->fence) ||
	       (slot->fence->context == fence->context && slot->usage >= usage &&
		(slot->fence == fence || dma_fence_is_later(fence, slot->fence)));
}

KERNEL void dma_resv_add_fence(struct dma_resv *resv, struct dma_fence *fence, enum dma_resv_usage usage)
{
	struct dma_resv_list *list;
	struct dma_fence *old;
	unsigned int i = 0;

	ml_check(fence, sizeof(*fence), false);
	dma_fence_get(fence);
	dma_resv_assert_held(resv);
	list = resv->fences;
	while (list && i < list->count && !is_superseded(&list->slots[i], fence, usage))
		i++;
	if (!list || i == list->room)
		ml_misuse("a fence was added with no room reserved", "Call dma_resv_reserve_fences first, under the same hold of the lock.");
	ml_write(&resv->fences, sizeof(resv->fences));
	ml_raw_lock(&resv_lists_lock);
	old = list->slots[i].fence;
	list->slots[i] = (struct resv_slot){ fence, usage };
	list->count = max(list->count, i + 1);
	ml_raw_unlock(&resv_lists_lock);
	dma_fence_put(old);
}

/* Starts again if the list has been replaced. With `takes`, the fence comes with a reference. */
static struct dma_fence *next_in_resv(struct dma_resv_iter *cursor, bool is_first, bool takes)
{
	struct dma_resv_list *list;
	struct dma_fence *fence = NULL;

	ml_read(&cursor->obj->fences, sizeof(list));
	ml_raw_lock(&resv_lists_lock);
	list = cursor->obj->fences;
	if (is_first || list != cursor->fences) {
		cursor->fences = list;
		cursor->index = 0;
		cursor->num_fences = list ? list->count : 0;
		cursor->is_restarted = true;
	}
	while (list && !fence && cursor->index < (takes ? cursor->num_fences : list->count)) {
		const struct resv_slot *slot = &list->slots[cursor->index++];

		cursor->fence_usage = slot->usage;
		if (slot->usage <= cursor->usage)
			fence = slot->fence;
	}
	if (fence && takes)
		__atomic_fetch_add(&fence->refcount.refcount.refs.counter, 1, __ATOMIC_SEQ_CST);
	ml_raw_unlock(&resv_lists_lock);
	return fence;
}

static struct dma_fence *iterate_resv(struct dma_resv_iter *cursor, bool is_first, bool unlocked)
{
	ml_check(cursor, sizeof(*cursor), true);
	cursor->is_restarted = false;
	if (!unlocked) {
		dma_resv_assert_held(cursor->obj);
		return next_in_resv(cursor, is_first, false);
	}
	do {
		dma_fence_put(cursor->fence);
		cursor->fence = next_in_resv(cursor, is_first, true);
		is_first = false;
	} while (cursor->fence && fence_is_done(cursor->fence));
	return cursor->fence;
}

KERNEL struct dma_fence *dma_resv_iter_first(struct dma_resv_iter *cursor) { return iterate_resv(cursor, true, false); }
KERNEL struct dma_fence *dma_resv_iter_next(struct dma_resv_iter *cursor) { return iterate_resv(cursor, false, false); }
KERNEL struct dma_fence *dma_resv_iter_first_unlocked(struct dma_resv_iter *cursor) { return iterate_resv(cursor, true, true); }
KERNEL struct dma_fence *dma_resv_iter_next_unlocked(struct dma_resv_iter *cursor) { return iterate_resv(cursor, false, true); }

KERNEL long dma_resv_wait_timeout(struct dma_resv *resv, enum dma_resv_usage usage, bool interruptible, unsigned long timeout)
{
	struct dma_resv_iter cursor = { .obj = resv, .usage = usage };
	long left = timeout ?: 1;

	for (bool is_first = true; left > 0 && iterate_resv(&cursor, is_first, true); is_first = false)
		left = dma_fence_wait_timeout(cursor.fence, interruptible, timeout ? left : 0);
	dma_resv_iter_end(&cursor);
	return left;
}

KERNEL bool dma_resv_test_signaled(struct dma_resv *resv, enum dma_resv_usage usage)
{
	struct dma_resv_iter cursor = { .obj = resv, .usage = usage };
	bool is_idle = !iterate_resv(&cursor, true, true);

	dma_resv_iter_end(&cursor);
	return is_idle;
}
