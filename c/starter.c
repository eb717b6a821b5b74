/*
 * A driver that mirrors a process's memory into a device. Check it after each change:
 *
 *   npx --no -- mirrorlab stress --driver FILE     random load on real threads
 *   npx --no -- mirrorlab hunt --driver FILE       a search for races, with a replay file for each finding
 *
 * It is compiled against your kernel's headers. Only mirrorlab.h is ours: the hardware, and the table at the end.
 */
#include <linux/hmm.h>
#include <linux/mmu_notifier.h>
#include <linux/mutex.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <mirrorlab.h>

#define PAGES_PER_FAULT 64

/* One process on one device. */
struct mirror {
	struct mmu_interval_notifier notifier;
	struct mirrorlab_context *hw;
	struct mutex lock;	/* the device's page table, and the notifier's sequence */
};

/* The CPU side is about to change the range. Once this returns, the device must not reach the old pages. */
static bool mirror_invalidate(struct mmu_interval_notifier *notifier, const struct mmu_notifier_range *range,
			      unsigned long seq)
{
	struct mirror *mirror = container_of(notifier, struct mirror, notifier);

	if (mmu_notifier_range_blockable(range))
		mutex_lock(&mirror->lock);
	else if (!mutex_trylock(&mirror->lock))
		return false;

	/* Tells any fault in progress that the pages it has found are stale. */
	mmu_interval_set_seq(notifier, seq);
	if (mirrorlab_unmap(mirror->hw, range->start, range->end))
		mirrorlab_flush_tlb(mirror->hw, range->start, range->end);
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
	mirror->hw = ctx;
	ctx->priv = mirror;
	err = mmu_interval_notifier_insert(&mirror->notifier, current->mm, 0, ULONG_MAX & PAGE_MASK, &mirror_ops);
	if (err)
		kfree(mirror);
	return err;
}

static void mirror_close(struct mirrorlab_context *ctx)
{
	struct mirror *mirror = ctx->priv;

	mmu_interval_notifier_remove(&mirror->notifier);
	kfree(mirror);
}

/* The device found no entry at access->start. Map at least that page, or return an error. */
static int mirror_fault(struct mirrorlab_context *ctx, const struct mirrorlab_access *access)
{
	struct mirror *mirror = ctx->priv;
	struct mm_struct *mm = mirror->notifier.mm;
	unsigned long npages = min_t(unsigned long, PHYS_PFN(access->end - access->start), PAGES_PER_FAULT);
	unsigned long pfns[PAGES_PER_FAULT];
	struct hmm_range range = {
		.notifier = &mirror->notifier,
		.start = access->start,
		.end = access->start + npages * PAGE_SIZE,
		.hmm_pfns = pfns,
		.default_flags = HMM_PFN_REQ_FAULT | (access->write ? HMM_PFN_REQ_WRITE : 0),
	};
	int err;

	/* The process may have exited; if not, this keeps its address space. */
	if (!mmget_not_zero(mm))
		return -EFAULT;
	do {
		/* This waits out an invalidation, so the lock must not be held. */
		range.notifier_seq = mmu_interval_read_begin(&mirror->notifier);
		mmap_read_lock(mm);
		err = hmm_range_fault(&range);
		mmap_read_unlock(mm);
		if (err)
			continue;

		/* Nothing holds the pages, so map them only if no invalidation has come since. */
		mutex_lock(&mirror->lock);
		if (mmu_interval_read_retry(&mirror->notifier, range.notifier_seq))
			err = -EBUSY;
		else
			err = mirrorlab_map(ctx, range.start, pfns, npages);
		mutex_unlock(&mirror->lock);
	} while (err == -EBUSY);
	mmput(mm);
	return err;
}

/* The workload uses whatever else is here: snapshot, migrate, exclusive, ioctls. */
const struct mirrorlab_driver mirrorlab_driver = {
	.name = "my-driver",
	.open = mirror_open,
	.close = mirror_close,
	.fault = mirror_fault,
};
