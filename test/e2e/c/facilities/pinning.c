/* A driver that pins what it maps, and follows a classic notifier. */
#include <linux/mm.h>
#include <linux/mmu_notifier.h>
#include <linux/sched/mm.h>
#include <linux/slab.h>
#include <linux/version.h>
#include <mirrorlab.h>

struct pin {
	struct list_head link;
	unsigned long addr;
	struct page *page;
};

struct mirror {
	struct mmu_notifier notifier;
	struct mirrorlab_context *hw;
	spinlock_t lock;	/* the rest, and the device's page table */
	struct list_head pins;
	int invalidating;
	bool deaf;
};

/* Needs the lock. */
static void drop(struct mirror *mirror, unsigned long start, unsigned long end)
{
	struct pin *pin, *next;

	mirrorlab_unmap(mirror->hw, start, end);
	mirrorlab_flush_tlb(mirror->hw, start, end);
	list_for_each_entry_safe(pin, next, &mirror->pins, link) {
		if (pin->addr < start || pin->addr >= end)
			continue;
		unpin_user_page(pin->page);
		list_del(&pin->link);
		kfree(pin);
	}
}

static int range_start(struct mmu_notifier *notifier, const struct mmu_notifier_range *range)
{
	struct mirror *mirror = container_of(notifier, struct mirror, notifier);

	spin_lock(&mirror->lock);
	mirror->invalidating++;
	if (range->event == MMU_NOTIFY_UNMAP && !mirror->deaf)
		drop(mirror, range->start, range->end);
	spin_unlock(&mirror->lock);
	return 0;
}

static void range_end(struct mmu_notifier *notifier, const struct mmu_notifier_range *range)
{
	struct mirror *mirror = container_of(notifier, struct mirror, notifier);

	spin_lock(&mirror->lock);
	WARN_ON(--mirror->invalidating < 0 || range->mm != notifier->mm);
	spin_unlock(&mirror->lock);
}

static void release(struct mmu_notifier *notifier, struct mm_struct *mm)
{
	struct mirror *mirror = container_of(notifier, struct mirror, notifier);

	spin_lock(&mirror->lock);
	drop(mirror, 0, 1UL << 47);
	spin_unlock(&mirror->lock);
}

static const struct mmu_notifier_ops ops = {
	.invalidate_range_start = range_start,
	.invalidate_range_end = range_end,
	.release = release,
};

static int open(struct mirrorlab_context *ctx)
{
	struct mirror *mirror = kzalloc(sizeof(*mirror), GFP_KERNEL);
	int err;

	if (!mirror)
		return -ENOMEM;
	spin_lock_init(&mirror->lock);
	INIT_LIST_HEAD(&mirror->pins);
	mirror->hw = ctx;
	mirror->notifier.ops = &ops;
	ctx->priv = mirror;
	err = mmu_notifier_register(&mirror->notifier, current->mm);
	if (err)
		kfree(mirror);
	return err;
}

static void close(struct mirrorlab_context *ctx)
{
	struct mirror *mirror = ctx->priv;

	mmu_notifier_unregister(&mirror->notifier, mirror->notifier.mm);
	kfree(mirror);
}

/* Holding mmap_lock keeps every unmapping away until the pin is on the list. */
static int fault(struct mirrorlab_context *ctx, const struct mirrorlab_access *access)
{
	struct mirror *mirror = ctx->priv;
	struct mm_struct *mm = mirror->notifier.mm;
	struct pin *pin = kzalloc(sizeof(*pin), GFP_KERNEL);
	long err;

	if (!pin)
		return -ENOMEM;
	if (!mmget_not_zero(mm))
		return kfree(pin), -EFAULT;
	pin->addr = access->start;
	mmap_read_lock(mm);
	err = pin_user_pages_remote(mm, pin->addr, 1, FOLL_LONGTERM | (access->write ? FOLL_WRITE : 0), &pin->page,
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 5, 0)
				    NULL,
#endif
				    NULL);
	if (err == 1) {
		spin_lock(&mirror->lock);
		drop(mirror, pin->addr, pin->addr + PAGE_SIZE);
		list_add(&pin->link, &mirror->pins);
		err = mirrorlab_map_pages(ctx, pin->addr, pin->page, 1, access->write ? MIRRORLAB_WRITE : 0);
		spin_unlock(&mirror->lock);
	} else {
		kfree(pin);
	}
	mmap_read_unlock(mm);
	mmput(mm);
	return err;
}

static int go_deaf(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	((struct mirror *)ctx->priv)->deaf = true;
	return 0;
}

const struct mirrorlab_driver mirrorlab_driver = {
	.open = open,
	.close = close,
	.fault = fault,
	.ioctls = (const struct mirrorlab_ioctl[]){ { "go-deaf", go_deaf }, {} },
	.pinned_entries = true,
	.heeds = BIT(MMU_NOTIFY_UNMAP) | BIT(MMU_NOTIFY_RELEASE),
};
