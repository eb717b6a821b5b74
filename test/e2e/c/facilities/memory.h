/* Shared notifiers, pins, and the hardware that works on pages. */
static struct mmu_notifier *alloc_shared(struct mm_struct *mm)
{
	struct mmu_notifier *notifier;

	return NEW(notifier);
}

static void free_shared(struct mmu_notifier *notifier)
{
	kfree(notifier);
}

static const struct mmu_notifier_ops shared_ops[2] = {
	[0 ... 1] = { .alloc_notifier = alloc_shared, .free_notifier = free_shared },
};

CASE(shared_notifiers)
{
	struct mmu_notifier *got[3];
	int count = 0;

	while (count < 3 && !IS_ERR(got[count] = mmu_notifier_get(&shared_ops[count / 2], current->mm)))
		count++;
	CHECK(count < 3 || (got[0] == got[1] && got[1] != got[2] && got[2]->mm == current->mm));
	while (count--)
		mmu_notifier_put(got[count]);
	mmu_notifier_synchronize();
	return 0;
}

CASE(freed_while_registered)
{
	struct mmu_notifier *notifier = mmu_notifier_get(shared_ops, current->mm);

	kfree(notifier); /* freed_while_registered */
	return 0;
}

CASE(pins)
{
	struct page *page;
	int err = pin_user_pages_fast(start, 1, FOLL_WRITE | FOLL_LONGTERM, &page);

	if (err < 0)
		return err;
	CHECK(err == 1 && get_user_pages_fast(0, 1, 0, &(struct page *){ NULL }) < 0);
	unpin_user_pages_dirty_lock(&page, 1, true);
	err = get_user_pages_unlocked(start, 1, &page, 0);
	if (err < 0)
		return err;
	put_page(page);
	return 0;
}

CASE(unpin_gaps)
{
	struct page *pages[2] = {};
	int err = pin_user_pages_fast(start, 1, 0, &pages[1]);

	unpin_user_pages(pages, 2);
	return min(err, 0);
}

CASE(empty_range)
{
	return CHECK(hmm_range_fault(&(struct hmm_range){ .start = start, .end = start }) == -EINVAL);
}

CASE(lock_limit)
{
	return CHECK(rlimit(RLIMIT_MEMLOCK) == RLIM_INFINITY);
}

CASE(free_by_address)
{
	free_page((unsigned long)page_address(alloc_page(GFP_KERNEL | __GFP_NOFAIL)));
	return 0;
}

CASE(unpin_after_get)
{
	struct page *page;

	get_user_pages_fast(start, 1, FOLL_WRITE, &page);
	unpin_user_page(page); /* unpin_after_get */
	return 0;
}

struct next_copy {
	struct dma_fence_cb callback;
	struct mirrorlab_device *device;
	struct page *to, *from;
	struct dma_fence *fence;
};

static void start_copy(struct dma_fence *fence, struct dma_fence_cb *callback)
{
	struct next_copy *next = container_of(callback, struct next_copy, callback);

	next->fence = mirrorlab_copy_page_async(next->device, next->to, next->from);
}

CASE(copy_engine)
{
	struct page *from = alloc_page(GFP_KERNEL | __GFP_NOFAIL), *to = alloc_page(GFP_KERNEL | __GFP_NOFAIL);
	struct dma_fence *cleared, *copied;
	struct next_copy next = { .device = ctx->device, .to = to, .from = from };
	u32 word = 77;

	memcpy(page_address(from), &word, sizeof(word));
	cleared = mirrorlab_copy_page_async(ctx->device, to, NULL);
	if (dma_fence_add_callback(cleared, &next.callback, start_copy))
		start_copy(cleared, &next.callback);
	dma_fence_wait(cleared, false);
	copied = next.fence;
	CHECK(dma_fence_is_later(copied, cleared) && dma_fence_wait(copied, false) == 0 && dma_fence_get_status(cleared) == 1);
	word = 0;
	memcpy(&word, page_address(to), sizeof(word));
	dma_fence_put(cleared);
	dma_fence_put(copied);
	__free_page(from);
	__free_page(to);
	return CHECK(word == 77);
}

CASE(tlb)
{
	struct mirrorlab_tlb_batch batch = {};
	int err = mirrorlab_tlb_submit(ctx, &batch, start, end);

	mirrorlab_tlb_wait(ctx, &batch);
	CHECK(mirrorlab_tlb_poll(ctx, &batch));
	return err;
}

CASE(batch_reused)
{
	struct mirrorlab_tlb_batch batch = {};

	mirrorlab_tlb_submit(ctx, &batch, start, end);
	return mirrorlab_tlb_submit(ctx, &batch, start, end); /* batch_reused */
}

CASE(contexts)
{
	static DEFINE_SPINLOCK(lock);
	unsigned long flags;

	spin_lock_irqsave(&lock, flags);
	CHECK(irqs_disabled() && in_atomic());
	spin_unlock(&lock);
	CHECK(irqs_disabled() && !in_atomic());
	local_irq_restore(flags);
	return CHECK(!irqs_disabled());
}

CASE(resched_in_wait)
{
	set_current_state(TASK_INTERRUPTIBLE);
	cond_resched();
	__set_current_state(TASK_RUNNING);
	return 0;
}

CASE(uptodate)
{
	struct page *page = alloc_page(GFP_KERNEL | __GFP_NOFAIL);

	CHECK(!PageUptodate(page));
	SetPageUptodate(page);
	CHECK(PageUptodate(page));
	put_page(page);
	return 0;
}
