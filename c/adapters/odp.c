// InfiniBand's on-demand paging, driven as mlx5 drives it
// needs: drivers/infiniband/core/umem_odp.c
// prelude: odp/prelude.h
/*
 * umem_odp.c faults pages in, maps them for DMA and dirties them. This is the part that it leaves to a driver: memory
 * regions, the notifier's callback, and the device's page table.
 *
 * A process has two implicit regions, one to read through and one to write through. Each gets a child for every block
 * that the device uses, until the child has no page left. An ioctl registers an explicit region, which is then preferred.
 * Regions may overlap, and the device has the entry of whichever mapped the page last.
 *
 * Lock order: pd->lock, mmap_lock, umem_mutex.
 */
#include <linux/hugetlb_inline.h>
#include <linux/rwsem.h>
#include <linux/sizes.h>
#include <linux/workqueue.h>
#include <mirrorlab.h>
#include <rdma/ib_umem_odp.h>

/* mlx5's is 1 GiB. Small ones come and go more often. */
#define CHILD_SIZE SZ_64K

/* One process on one device. */
struct odp_pd {
	struct ib_device ibdev;
	struct mirrorlab_context *hw;
	struct ib_umem_odp *implicit[2];	/* by whether it is writable */
	struct work_struct reaper;

	struct rw_semaphore lock;		/* read to use a region, write to add or destroy one */
	struct list_head regions;		/* the explicit ones first */
};

struct odp_region {
	struct list_head link;
	struct odp_pd *pd;
	struct ib_umem_odp *odp;
	bool is_child;
};

enum odp_mode {
	ODP_FAULT,	/* with all the region's rights */
	ODP_FAULT_READ,
	ODP_SNAPSHOT,	/* only what the CPU has already */
};

/* Needs umem_mutex. The pages are left clean, since dirtying them is the file's work. */
static void odp_zap(struct odp_pd *pd, unsigned long start, unsigned long end)
{
	mirrorlab_forget(pd->hw, start, end);
	/* Even with no entry there: another region's callback may have taken it, and not yet have flushed. */
	mirrorlab_flush_tlb(pd->hw, start, end);
}

static bool odp_invalidate(struct mmu_interval_notifier *notifier, const struct mmu_notifier_range *range,
			   unsigned long seq)
{
	struct ib_umem_odp *odp = container_of(notifier, struct ib_umem_odp, notifier);

	if (!mmu_notifier_range_blockable(range))
		return false;

	mutex_lock(&odp->umem_mutex);
	mmu_interval_set_seq(notifier, seq);
	/* Until it has a page, odp->private may not have been set. */
	if (odp->npages) {
		struct odp_region *region = odp->private;
		unsigned long size = BIT(odp->page_shift);
		unsigned long start = ALIGN_DOWN(max(range->start, ib_umem_start(odp)), size);
		unsigned long end = ALIGN(min(range->end, ib_umem_end(odp)), size);

		odp_zap(region->pd, start, end);
		ib_umem_odp_unmap_dma_pages(odp, start, end);
		if (region->is_child && !odp->npages)
			queue_work(system_unbound_wq, &region->pd->reaper);
	}
	mutex_unlock(&odp->umem_mutex);
	return true;
}

static const struct mmu_interval_notifier_ops odp_ops = {
	.invalidate = odp_invalidate,
};

/* Needs pd->lock for write. Takes over the umem, or passes its error on. */
static struct odp_region *odp_add(struct odp_pd *pd, struct ib_umem_odp *odp, bool is_child)
{
	struct odp_region *region;

	if (IS_ERR(odp))
		return ERR_CAST(odp);
	region = kmalloc(sizeof(*region), GFP_KERNEL);
	if (!region) {
		ib_umem_odp_release(odp);
		return ERR_PTR(-ENOMEM);
	}
	*region = (struct odp_region){ .pd = pd, .odp = odp, .is_child = is_child };
	odp->private = region;
	if (is_child)
		list_add_tail(&region->link, &pd->regions);
	else
		list_add(&region->link, &pd->regions);
	return region;
}

/* Needs pd->lock for write. */
static void odp_destroy(struct odp_region *region)
{
	struct ib_umem_odp *odp = region->odp;

	list_del(&region->link);
	mutex_lock(&odp->umem_mutex);
	if (odp->npages)
		odp_zap(region->pd, ib_umem_start(odp), ib_umem_end(odp));
	mutex_unlock(&odp->umem_mutex);
	ib_umem_odp_release(odp);
	kfree(region);
}

static void odp_reap(struct work_struct *work)
{
	struct odp_pd *pd = container_of(work, struct odp_pd, reaper);
	struct odp_region *region, *next;

	down_write(&pd->lock);
	list_for_each_entry_safe(region, next, &pd->regions, link)
		if (region->is_child && !READ_ONCE(region->odp->npages))
			odp_destroy(region);
	up_write(&pd->lock);
}

static struct odp_region *odp_find(struct odp_pd *pd, unsigned long addr, bool writable, bool child_only)
{
	struct odp_region *region;

	list_for_each_entry(region, &pd->regions, link) {
		struct ib_umem_odp *odp = region->odp;

		if (addr >= ib_umem_start(odp) && addr < ib_umem_end(odp) && odp->umem.writable == writable &&
		    (region->is_child || !child_only))
			return region;
	}
	return NULL;
}

/* Returns with pd->lock held for read, even with an error. */
static struct odp_region *odp_lock_region(struct odp_pd *pd, unsigned long addr, bool writable, bool child_only)
{
	struct odp_region *region;

	down_read(&pd->lock);
	region = odp_find(pd, addr, writable, child_only);
	if (region)
		return region;
	up_read(&pd->lock);

	down_write(&pd->lock);
	region = odp_find(pd, addr, writable, child_only);
	if (!region)
		region = odp_add(pd, ib_umem_odp_alloc_child(pd->implicit[writable], ALIGN_DOWN(addr, CHILD_SIZE),
							     CHILD_SIZE, &odp_ops), true);
	downgrade_write(&pd->lock);
	return region;
}

/* Maps from addr up to end or the region's end. Returns where it stopped, or an errno. */
static long odp_map(struct odp_region *region, unsigned long addr, unsigned long end, enum odp_mode mode)
{
	struct ib_umem_odp *odp = region->odp;
	u64 rights = ODP_READ_ALLOWED_BIT | (odp->umem.writable && mode == ODP_FAULT ? ODP_WRITE_ALLOWED_BIT : 0);
	unsigned long size = BIT(odp->page_shift), index = (addr - ib_umem_start(odp)) / size;
	int count, err = 0;

	count = ib_umem_odp_map_dma_and_lock(odp, addr, min(end, ib_umem_end(odp)) - addr, rights, mode != ODP_SNAPSHOT);
	if (count < 0)
		return count;
	for (addr = ALIGN_DOWN(addr, size); !err && count--; addr += size) {
		dma_addr_t entry = odp->dma_list[index++];
		bool write = odp->umem.writable && (entry & ODP_WRITE_ALLOWED_BIT);

		/* An entry may lose its right to write here, and the TLB must not keep that. */
		if (!write && odp->umem.writable)
			odp_zap(region->pd, addr, addr + size);
		if (entry & ODP_READ_ALLOWED_BIT)
			err = mirrorlab_map_dma(region->pd->hw, addr, entry & ODP_DMA_ADDR_MASK, PHYS_PFN(size),
						write ? MIRRORLAB_WRITE : 0);
	}
	mutex_unlock(&odp->umem_mutex);
	return err ?: (long)addr;
}

static int odp_map_range(struct odp_pd *pd, unsigned long addr, unsigned long end, bool writable, enum odp_mode mode)
{
	bool child_only = false;

	while (addr < end) {
		struct odp_region *region = odp_lock_region(pd, addr, writable, child_only);
		bool is_huge = !IS_ERR(region) && region->odp->page_shift > PAGE_SHIFT;
		long next = IS_ERR(region) ? PTR_ERR(region) : odp_map(region, addr, end, mode);

		up_read(&pd->lock);
		/* A region of huge pages is of no use once the process has put small ones there. */
		if (next < 0 && is_huge)
			child_only = true;
		else if (next < 0)
			return next == -EINVAL ? -EFAULT : next;	/* the process has gone */
		else
			addr = next;
	}
	return 0;
}

static int odp_fault(struct mirrorlab_context *ctx, const struct mirrorlab_access *access)
{
	return odp_map_range(ctx->priv, access->start, min(access->end, access->start + 2 * CHILD_SIZE), access->write,
			     ODP_FAULT);
}

/* Two of the kinds of advice that ibv_advise_mr takes. The third is a write fault. */
static int odp_prefetch(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return odp_map_range(ctx->priv, start, end, true, ODP_FAULT_READ);
}

static int odp_prefetch_no_fault(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return odp_map_range(ctx->priv, start, end, true, ODP_SNAPSHOT);
}

/* The region is writable, and of huge pages, if the memory at its start is. */
static int odp_register(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	struct odp_pd *pd = ctx->priv;
	int access = IB_ACCESS_ON_DEMAND;
	struct odp_region *region;
	struct vm_area_struct *vma;

	mmap_read_lock(current->mm);
	vma = vma_lookup(current->mm, start);
	if (vma && (vma->vm_flags & VM_WRITE))
		access |= IB_ACCESS_LOCAL_WRITE;
	if (vma && is_vm_hugetlb_page(vma))
		access |= IB_ACCESS_HUGETLB;
	mmap_read_unlock(current->mm);

	down_write(&pd->lock);
	region = odp_add(pd, ib_umem_odp_get(&pd->ibdev, start, end - start, access, &odp_ops), false);
	up_write(&pd->lock);
	return PTR_ERR_OR_ZERO(region);
}

/* Destroys each region that overlaps, whether explicit or a child. */
static int odp_deregister(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	struct odp_pd *pd = ctx->priv;
	struct odp_region *region, *next;

	down_write(&pd->lock);
	list_for_each_entry_safe(region, next, &pd->regions, link)
		if (ib_umem_start(region->odp) < end && ib_umem_end(region->odp) > start)
			odp_destroy(region);
	up_write(&pd->lock);
	return 0;
}

static void odp_close(struct mirrorlab_context *ctx)
{
	struct odp_pd *pd = ctx->priv;

	odp_deregister(ctx, 0, ULONG_MAX);
	/* Only now can no callback queue it again. */
	cancel_work_sync(&pd->reaper);
	for (int i = 0; i < ARRAY_SIZE(pd->implicit); i++)
		if (pd->implicit[i])
			ib_umem_odp_release(pd->implicit[i]);
	kfree(pd);
}

static int odp_open(struct mirrorlab_context *ctx)
{
	struct odp_pd *pd = kzalloc(sizeof(*pd), GFP_KERNEL);

	if (!pd)
		return -ENOMEM;
	pd->hw = ctx;
	pd->ibdev.dma_device = ctx->device->dev;
	init_rwsem(&pd->lock);
	INIT_LIST_HEAD(&pd->regions);
	INIT_WORK(&pd->reaper, odp_reap);
	ctx->priv = pd;
	for (int writable = 0; writable < ARRAY_SIZE(pd->implicit); writable++) {
		int access = IB_ACCESS_ON_DEMAND | (writable ? IB_ACCESS_LOCAL_WRITE : 0);
		struct ib_umem_odp *odp = ib_umem_odp_alloc_implicit(&pd->ibdev, access);

		if (IS_ERR(odp)) {
			odp_close(ctx);
			return PTR_ERR(odp);
		}
		pd->implicit[writable] = odp;
	}
	return 0;
}

static const struct mirrorlab_ioctl odp_ioctls[] = {
	{ "register", odp_register },
	{ "deregister", odp_deregister },
#ifndef ODP_NO_PREFETCH
	{ "prefetch", odp_prefetch },
	{ "prefetch_no_fault", odp_prefetch_no_fault },
#endif
	{}
};

const struct mirrorlab_driver mirrorlab_driver = {
	.name = "c:odp",
	.open = odp_open,
	.close = odp_close,
	.fault = odp_fault,
	.ioctls = odp_ioctls,
};
