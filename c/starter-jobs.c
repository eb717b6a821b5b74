/*
 * A driver for a device that cannot fault: it binds buffers, and runs jobs on them. Check it after each change:
 *
 *   npx --no -- mirrorlab stress --driver FILE     random load on real threads
 *   npx --no -- mirrorlab hunt --driver FILE       a search for races, with a replay file for each finding
 *
 * It is compiled against your kernel's headers. Only mirrorlab.h is ours: the hardware, and the table at the end.
 */
#include <linux/dma-resv.h>
#include <linux/hmm.h>
#include <linux/mmu_notifier.h>
#include <linux/mutex.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <mirrorlab.h>

/* One process on one device. */
struct mirror {
	struct mmu_interval_notifier notifier;
	struct mirrorlab_context *hw;
	struct dma_resv resv;	/* has the fence of every job */
	struct mutex lock;	/* the device's page table, and the notifier's sequence */
};

struct user_buffer {
	unsigned long start, end;
	bool write;
};

/* Needs the lock. A miss is fatal to a job, and a job can reach every entry, so all of them must end first. */
static void take_away(struct mirror *mirror, unsigned long start, unsigned long end)
{
	if (!mirrorlab_count(mirror->hw, start, end))
		return;
	dma_resv_wait_timeout(&mirror->resv, DMA_RESV_USAGE_BOOKKEEP, false, MAX_SCHEDULE_TIMEOUT);
	mirrorlab_unmap(mirror->hw, start, end);
	mirrorlab_flush_tlb(mirror->hw, start, end);
}

/* The CPU side is about to change the range. Once this returns, the device must not reach the old pages. */
static bool mirror_invalidate(struct mmu_interval_notifier *notifier, const struct mmu_notifier_range *range,
			      unsigned long seq)
{
	struct mirror *mirror = container_of(notifier, struct mirror, notifier);

	if (!mmu_notifier_range_blockable(range))
		return false;
	mutex_lock(&mirror->lock);
	/* Tells any submission in progress that the pages it has found are stale. */
	mmu_interval_set_seq(notifier, seq);
	take_away(mirror, range->start, range->end);
	mutex_unlock(&mirror->lock);
	return true;
}

static const struct mmu_interval_notifier_ops mirror_ops = {
	.invalidate = mirror_invalidate,
};

static int mirror_open(struct mirrorlab_context *ctx)
{
	struct mirror *mirror = kzalloc(sizeof(*mirror), GFP_KERNEL);
	int err;

	if (!mirror)
		return -ENOMEM;
	mutex_init(&mirror->lock);
	dma_resv_init(&mirror->resv);
	mirror->hw = ctx;
	ctx->priv = mirror;
	err = mmu_interval_notifier_insert(&mirror->notifier, current->mm, 0, ULONG_MAX & PAGE_MASK, &mirror_ops);
	if (err)
		kfree(mirror);
	return err;
}

/* The last job has ended, and the buffers have been unbound. */
static void mirror_close(struct mirrorlab_context *ctx)
{
	struct mirror *mirror = ctx->priv;

	mmu_interval_notifier_remove(&mirror->notifier);
	dma_resv_fini(&mirror->resv);
	kfree(mirror);
}

/* The process registers a range. What this returns comes back in submit and unbind. */
static void *mirror_bind(struct mirrorlab_context *ctx, const struct mirrorlab_access *request)
{
	struct user_buffer *buffer = kmalloc(sizeof(*buffer), GFP_KERNEL);

	if (!buffer)
		return ERR_PTR(-ENOMEM);
	*buffer = (struct user_buffer){ request->start, request->end, request->write };
	return buffer;
}

static void mirror_unbind(struct mirrorlab_context *ctx, void *bound)
{
	struct mirror *mirror = ctx->priv;
	struct user_buffer *buffer = bound;

	mutex_lock(&mirror->lock);
	take_away(mirror, buffer->start, buffer->end);
	mutex_unlock(&mirror->lock);
	kfree(buffer);
}

static unsigned long pages_in(const struct user_buffer *buffer)
{
	return PHYS_PFN(buffer->end - buffer->start);
}

/* `pfns` has room for the pages of all the buffers. */
static int try_submit(struct mirror *mirror, struct mirrorlab_job *job, struct user_buffer *const *buffers,
		      unsigned int count, unsigned long *pfns)
{
	/* This waits out an invalidation, so the lock must not be held. */
	unsigned long seq = mmu_interval_read_begin(&mirror->notifier), *next = pfns;
	int err = 0;

	/* 1. Fault the pages in. mmap_lock comes before a reservation. */
	mmap_read_lock(mirror->notifier.mm);
	for (unsigned int i = 0; i < count && !err; next += pages_in(buffers[i++])) {
		struct hmm_range range = {
			.notifier = &mirror->notifier,
			.notifier_seq = seq,
			.start = buffers[i]->start,
			.end = buffers[i]->end,
			.hmm_pfns = next,
			.default_flags = HMM_PFN_REQ_FAULT | (buffers[i]->write ? HMM_PFN_REQ_WRITE : 0),
		};

		err = hmm_range_fault(&range);
	}
	mmap_read_unlock(mirror->notifier.mm);
	if (err)
		return err;

	/* 2. Make room for the fence. That may reclaim, and so invalidate: the lock must not be held yet. */
	dma_resv_lock(&mirror->resv, NULL);
	err = dma_resv_reserve_fences(&mirror->resv, 1);

	/* 3. From the check until the fence is where an invalidation will find it, none may get in. */
	mutex_lock(&mirror->lock);
	if (!err && mmu_interval_read_retry(&mirror->notifier, seq))
		err = -EBUSY;
	for (unsigned int i = 0; i < count && !err; pfns += pages_in(buffers[i++]))
		err = mirrorlab_map(mirror->hw, buffers[i]->start, pfns, pages_in(buffers[i]));
	if (!err) {
		mirrorlab_push(mirror->hw, job);
		dma_resv_add_fence(&mirror->resv, job->fence, DMA_RESV_USAGE_BOOKKEEP);
	}
	mutex_unlock(&mirror->lock);
	dma_resv_unlock(&mirror->resv);
	return err;
}

/* Map every page of the buffers, and hand the job to the device. */
static int mirror_submit(struct mirrorlab_context *ctx, struct mirrorlab_job *job, void *const *buffers, unsigned int count)
{
	struct mirror *mirror = ctx->priv;
	unsigned long npages = 0, *pfns;
	int err = -EFAULT;

	for (unsigned int i = 0; i < count; i++)
		npages += pages_in(buffers[i]);
	pfns = kvmalloc_array(npages, sizeof(*pfns), GFP_KERNEL);
	if (!pfns)
		return -ENOMEM;
	/* The process may have exited; if not, this keeps its address space. */
	if (mmget_not_zero(mirror->notifier.mm)) {
		do
			err = try_submit(mirror, job, (struct user_buffer *const *)buffers, count, pfns);
		while (err == -EBUSY);
		mmput(mirror->notifier.mm);
	}
	kvfree(pfns);
	return err;
}

const struct mirrorlab_driver mirrorlab_driver = {
	.name = "my-driver",
	.open = mirror_open,
	.close = mirror_close,
	.bind = mirror_bind,
	.unbind = mirror_unbind,
	.submit = mirror_submit,
};
