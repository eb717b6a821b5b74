/* Fences, reservations and jobs. */
struct own_fence {
	struct dma_fence base;
	spinlock_t lock;
	struct work_struct work;
	struct dma_fence_cb callback;
	int calls;
};

static void signal_later(struct work_struct *work)
{
	struct dma_fence *fence = &container_of(work, struct own_fence, work)->base;

	dma_fence_set_error(fence, -EIO);
	CHECK(dma_fence_signal(fence) == 0 && dma_fence_signal(fence) == -EINVAL);
	dma_fence_put(fence);
}

static bool enable_signal(struct dma_fence *fence)
{
	lockdep_assert_held(fence->lock);
	return schedule_work(&container_of(dma_fence_get(fence), struct own_fence, base)->work);
}

static const char *fence_name(struct dma_fence *fence)
{
	return "own";
}

static const struct dma_fence_ops own_ops = {
	.get_driver_name = fence_name,
	.get_timeline_name = fence_name,
	.enable_signaling = enable_signal,
};

static struct own_fence *new_fence(void)
{
	struct own_fence *fence;

	NEW(fence);
	spin_lock_init(&fence->lock);
	INIT_WORK(&fence->work, signal_later);
	dma_fence_init(&fence->base, &own_ops, &fence->lock, dma_fence_context_alloc(1), 1);
	return fence;
}

static void count_call(struct dma_fence *fence, struct dma_fence_cb *callback)
{
	container_of(callback, struct own_fence, callback)->calls++;
}

CASE(fences)
{
	struct own_fence *own = new_fence();
	struct dma_fence *fence = &own->base;

	CHECK(!dma_fence_is_signaled(fence) && dma_fence_default_wait(fence, false, 1) == 0);
	CHECK(dma_fence_add_callback(fence, &own->callback, count_call) == 0);
	CHECK(dma_fence_wait(fence, false) == 0 && dma_fence_get_status(fence) == -EIO);
	CHECK(!dma_fence_remove_callback(fence, &own->callback) && own->calls == 1);
	CHECK(dma_fence_add_callback(fence, &own->callback, count_call) == -ENOENT);
	dma_fence_put(fence);
	return 0;
}

CASE(reservations)
{
	struct dma_fence *fence;
	struct dma_resv_iter cursor;
	struct dma_resv resv;
	int count = 0, err = 0;

	dma_resv_init(&resv);
	for (int i = 0; i < 6 && !err; i++) {
		fence = &new_fence()->base;
		dma_resv_lock(&resv, NULL);
		err = dma_resv_reserve_fences(&resv, 1);
		if (!err)
			dma_resv_add_fence(&resv, fence, i % 2 ? DMA_RESV_USAGE_READ : DMA_RESV_USAGE_WRITE);
		dma_resv_unlock(&resv);
		dma_fence_put(fence);
	}
	if (!err) {
		CHECK(dma_resv_wait_timeout(&resv, DMA_RESV_USAGE_WRITE, false, MAX_SCHEDULE_TIMEOUT) > 0);
		CHECK(dma_resv_test_signaled(&resv, DMA_RESV_USAGE_WRITE) && !dma_resv_test_signaled(&resv, DMA_RESV_USAGE_READ));
		dma_resv_iter_begin(&cursor, &resv, DMA_RESV_USAGE_READ);
		dma_resv_for_each_fence_unlocked(&cursor, fence)
			count += 10;
		dma_resv_iter_end(&cursor);
		CHECK(dma_resv_trylock(&resv) && dma_resv_is_locked(&resv));
		dma_resv_for_each_fence(&cursor, &resv, DMA_RESV_USAGE_READ, fence)
			count++;
		dma_resv_unlock(&resv);
		CHECK(count == 36);
	}
	dma_resv_fini(&resv);
	return err;
}

static struct dma_resv two[2];

int init_module(void)
{
	dma_resv_init(&two[0]);
	dma_resv_init(&two[1]);
	return 0;
}

CASE(back_off)
{
	struct dma_resv *first = &two[PHYS_PFN(start) % 2], *second = &two[!(PHYS_PFN(start) % 2)];
	struct ww_acquire_ctx ticket;

	ww_acquire_init(&ticket, &reservation_ww_class);
	CHECK(dma_resv_lock(first, &ticket) == 0 && dma_resv_lock(first, &ticket) == -EALREADY);
	while (dma_resv_lock(second, &ticket) == -EDEADLK) {
		dma_resv_unlock(first);
		swap(first, second);
		dma_resv_lock_slow(first, &ticket);
	}
	ww_acquire_done(&ticket);
	CHECK(dma_resv_held(first) && dma_resv_locking_ctx(second) == &ticket);
	dma_resv_unlock(first);
	dma_resv_unlock(second);
	ww_acquire_fini(&ticket);
	return 0;
}

CASE(allocates_while_signalling)
{
	bool cookie = dma_fence_begin_signalling();

	kfree(kmalloc(8, GFP_KERNEL)); /* allocates_while_signalling */
	dma_fence_end_signalling(cookie);
	return 0;
}

CASE(no_room)
{
	dma_resv_lock(two, NULL);
	dma_resv_reserve_fences(two, 1);
	dma_resv_unlock(two);
	dma_resv_lock(two, NULL);
	dma_resv_add_fence(two, &new_fence()->base, DMA_RESV_USAGE_READ); /* no_room */
	return 0;
}

CASE(two_without_context)
{
	dma_resv_lock(&two[0], NULL);
	return dma_resv_lock(&two[1], NULL); /* two_without_context */
}

/* These change how the jobs after them are submitted. */
static enum { AS_THE_STARTER, REFUSED, UNMAPPED, CANCELLED } submission;

CASE(refuse_jobs)
{
	return submission = REFUSED, 0;
}

CASE(cancel_jobs)
{
	return submission = CANCELLED, 0;
}

CASE(map_nothing)
{
	return submission = UNMAPPED, 0;
}

static int mirror_submit(struct mirrorlab_context *ctx, struct mirrorlab_job *job, void *const *buffers, unsigned int count);

static int submit(struct mirrorlab_context *ctx, struct mirrorlab_job *job, void *const *buffers, unsigned int count)
{
	if (submission == AS_THE_STARTER)
		return mirror_submit(ctx, job, buffers, count);
	if (submission == UNMAPPED)
		return mirrorlab_push(ctx, job), 0;
	if (submission == CANCELLED) {
		mirrorlab_stop(ctx);
		mirrorlab_push(ctx, job);
		mirrorlab_cancel(ctx, -EFAULT);
		CHECK(dma_fence_wait(job->fence, false) == 0 && job->fence->error == -EFAULT);
		mirrorlab_start(ctx);
		return 0;
	}
	dma_fence_set_error(job->fence, -EFAULT);
	return CHECK(dma_fence_signal(job->fence) == 0 && dma_fence_get_status(job->fence) == -EFAULT);
}
