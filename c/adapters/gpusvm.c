// DRM's shared virtual memory, driven as xe drives it, in system memory
// needs: drivers/gpu/drm/drm_gpusvm.c
// prelude: gpusvm/prelude.h
/*
 * drm_gpusvm.c keeps the notifiers, the ranges and their DMA mappings. This is the part that it leaves to a driver:
 * the fault handler, the device's page table, and a collector for the ranges that the CPU has unmapped.
 *
 * Lock order: vm->lock, mmap_lock, the notifier lock, vm->garbage_lock.
 */
#include <linux/mutex.h>
#include <linux/sizes.h>
#include <linux/workqueue.h>
#include <mirrorlab.h>

#include "gpusvm/versions.h"

#define NOTIFIER_SIZE SZ_2M

/* xe's sizes, and 16 KiB so that small programs get ranges of several pages too. */
static const unsigned long chunk_sizes[] = { SZ_2M, SZ_64K, SZ_16K, SZ_4K };

/* One process on one device. */
struct svm_vm {
	struct drm_gpusvm svm;
	struct drm_device drm;
	struct mirrorlab_context *hw;
	struct work_struct collector;

	struct mutex lock;		/* every call that makes, fills or removes a range */
	struct list_head ranges;

	spinlock_t garbage_lock;
	struct list_head garbage;	/* holds a reference to each */
};

struct svm_range {
	struct paged_range paged;
	struct list_head link;		/* in vm->ranges, from its first fault until it is removed */
	struct list_head garbage_link;
	bool writable;			/* what its pages were last asked for; under vm->lock */
};

#define to_vm(gpusvm) container_of(gpusvm, struct svm_vm, svm)
#define to_range(range) container_of(range, struct svm_range, paged.base)
#define range_start(range) drm_gpusvm_range_start(&(range)->paged.base)
#define range_end(range) drm_gpusvm_range_end(&(range)->paged.base)

static struct drm_gpusvm_range *svm_range_alloc(struct drm_gpusvm *svm)
{
	struct svm_range *range = kzalloc(sizeof(*range), GFP_KERNEL);

	if (!range)
		return NULL;
	pages_init(&range->paged, &to_vm(svm)->drm);
	INIT_LIST_HEAD(&range->link);
	INIT_LIST_HEAD(&range->garbage_link);
	return &range->paged.base;
}

static void svm_range_free(struct drm_gpusvm_range *base)
{
	struct svm_range *range = to_range(base);

	pages_free(base->gpusvm, &range->paged);
	kfree(range);
}

/* Needs the notifier lock. After this the pages may lose their DMA mappings. */
static void svm_zap(struct svm_vm *vm, unsigned long start, unsigned long end)
{
	if (mirrorlab_unmap(vm->hw, start, end))
		mirrorlab_flush_tlb(vm->hw, start, end);
}

static void svm_unbind(struct svm_vm *vm, unsigned long start, unsigned long end)
{
	drm_gpusvm_notifier_lock(&vm->svm);
	svm_zap(vm, start, end);
	drm_gpusvm_notifier_unlock(&vm->svm);
}

static void svm_add_garbage(struct svm_vm *vm, struct svm_range *range)
{
	spin_lock(&vm->garbage_lock);
	if (list_empty(&range->garbage_link)) {
		drm_gpusvm_range_get(&range->paged.base);
		list_add_tail(&range->garbage_link, &vm->garbage);
	}
	spin_unlock(&vm->garbage_lock);
	queue_work(system_unbound_wq, &vm->collector);
}

/* The caller gets the list's reference. */
static struct svm_range *svm_take_garbage(struct svm_vm *vm)
{
	struct svm_range *range;

	spin_lock(&vm->garbage_lock);
	range = list_first_entry_or_null(&vm->garbage, struct svm_range, garbage_link);
	if (range)
		list_del_init(&range->garbage_link);
	spin_unlock(&vm->garbage_lock);
	return range;
}

/* A range is never split, so all of it goes even if the event touches only a part. */
static void svm_invalidate(struct drm_gpusvm *svm, struct drm_gpusvm_notifier *notifier,
			   const struct mmu_notifier_range *event)
{
	const struct drm_gpusvm_ctx ctx = { .in_notifier = true };
	struct drm_gpusvm_range *base = NULL;

	drm_gpusvm_for_each_range(base, notifier, event->start, event->end) {
		struct svm_range *range = to_range(base);

		svm_zap(to_vm(svm), range_start(range), range_end(range));
		pages_unmap(svm, &range->paged, &ctx);
		if (event->event == MMU_NOTIFY_UNMAP) {
			pages_set_unmapped(&range->paged, event);
			svm_add_garbage(to_vm(svm), range);
		}
	}
}

static const struct drm_gpusvm_ops svm_ops = {
	.range_alloc = svm_range_alloc,
	.range_free = svm_range_free,
	.invalidate = svm_invalidate,
};

static void svm_remove(struct svm_vm *vm, struct svm_range *range)
{
	list_del_init(&range->link);
	svm_unbind(vm, range_start(range), range_end(range));
	pages_before_remove(&vm->svm, &range->paged);
	drm_gpusvm_range_remove(&vm->svm, &range->paged.base);
}

static void svm_collect(struct svm_vm *vm)
{
	struct svm_range *range;

	while ((range = svm_take_garbage(vm))) {
		if (!list_empty(&range->link)) {
			/* As the file's own example does, for whatever is left of the range. */
			if (!IS_ENABLED(GPUSVM_NO_EVICT) && flags_of(&range->paged).partial_unmap)
				drm_gpusvm_range_evict(&vm->svm, &range->paged.base);
			svm_remove(vm, range);
		}
		drm_gpusvm_range_put(&range->paged.base);
	}
}

static void svm_collect_work(struct work_struct *work)
{
	struct svm_vm *vm = container_of(work, struct svm_vm, collector);

	mutex_lock(&vm->lock);
	svm_collect(vm);
	mutex_unlock(&vm->lock);
}

/* Returns -EAGAIN if an invalidation has taken the pages away again. */
static int svm_bind(struct svm_vm *vm, struct svm_range *range)
{
	unsigned long addr = range_start(range), end = range_end(range);
	int err;

	drm_gpusvm_notifier_lock(&vm->svm);
	err = pages_valid(&vm->svm, &range->paged) ? 0 : -EAGAIN;
	for (unsigned int i = 0; !err && addr < end; i++) {
		const typeof(*pages_of(&range->paged)->dma_addr) *dma = &pages_of(&range->paged)->dma_addr[i];
		unsigned long npages = 1UL << dma->order;

		err = mirrorlab_map_dma(vm->hw, addr, dma->addr, npages, range->writable ? MIRRORLAB_WRITE : 0);
		addr += npages * PAGE_SIZE;
	}
	drm_gpusvm_notifier_unlock(&vm->svm);
	return err;
}

static int svm_get_pages(struct svm_vm *vm, struct svm_range *range, const struct drm_gpusvm_ctx *ctx)
{
	/* Pages that are valid would be kept, even those that were got only for reading. */
	if (!ctx->read_only && !range->writable) {
		svm_unbind(vm, range_start(range), range_end(range));
		pages_unmap(&vm->svm, &range->paged, ctx);
	}
	range->writable = !ctx->read_only;
	return pages_get(&vm->svm, &range->paged, ctx);
}

/* Needs vm->lock. Binds a range that has addr in it, and returns its end or an errno. */
static long svm_serve(struct svm_vm *vm, unsigned long addr, unsigned long end, bool write)
{
	/* A long access gets chunks that lie within it. One page gets its neighbours too, if the CPU has them. */
	bool looks_around = end - addr == PAGE_SIZE;
	unsigned long low = looks_around ? 0 : addr, high = looks_around ? TASK_SIZE_MAX : end;
	const struct drm_gpusvm_ctx ctx = { .read_only = !write, .check_pages_threshold = looks_around ? SZ_2M : 0 };

	for (;;) {
		struct drm_gpusvm_range *base;
		struct svm_range *range;
		bool may_recover;
		int err;

		svm_collect(vm);
		base = drm_gpusvm_range_find_or_insert(&vm->svm, addr, low, high, &ctx);
		if (IS_ERR(base))
			return PTR_ERR(base) == -ENOENT ? -EFAULT : PTR_ERR(base);
		range = to_range(base);
		if (list_empty(&range->link))
			list_add(&range->link, &vm->ranges);

		err = svm_get_pages(vm, range, &ctx);
		if (!err) {
			err = svm_bind(vm, range);
			if (err == -EAGAIN)
				continue;
			return err ?: (long)range_end(range);
		}

		/* The range may be out of date, or the page at fault another of its pages. Try this page alone. */
		may_recover = flags_of(&range->paged).unmapped || drm_gpusvm_range_size(base) > PAGE_SIZE;
		svm_remove(vm, range);
		if (!may_recover || (err != -EFAULT && err != -EPERM))
			return err;
		low = addr;
		high = addr + PAGE_SIZE;
	}
}

static int svm_fault(struct mirrorlab_context *ctx, const struct mirrorlab_access *access)
{
	struct svm_vm *vm = ctx->priv;
	long end;

	mutex_lock(&vm->lock);
	end = svm_serve(vm, access->start, access->end, access->write);
	mutex_unlock(&vm->lock);
	return min(end, 0L);
}

/* Binds what can be read, and steps over the holes. */
static int svm_prefetch(struct mirrorlab_context *ctx, unsigned long addr, unsigned long end)
{
	struct svm_vm *vm = ctx->priv;
	long next = 0;

	mutex_lock(&vm->lock);
	while (addr < end) {
		next = svm_serve(vm, addr, end, false);
		if (next >= 0)
			addr = next;
		else if (next == -EFAULT && addr + PAGE_SIZE < end)
			addr = max(addr + PAGE_SIZE, drm_gpusvm_find_vma_start(&vm->svm, addr + PAGE_SIZE, end));
		else
			break;
	}
	mutex_unlock(&vm->lock);
	return min(next, 0L);
}

/* Stops mirroring, as when a buffer is to be bound there. */
static int svm_drop(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	struct svm_vm *vm = ctx->priv;
	struct svm_range *range, *next;
	bool had_mapping, removed = false;

	mutex_lock(&vm->lock);
	had_mapping = drm_gpusvm_has_mapping(&vm->svm, start, end);
	list_for_each_entry_safe(range, next, &vm->ranges, link) {
		if (range_start(range) < end && range_end(range) > start) {
			svm_remove(vm, range);
			removed = true;
		}
	}
	WARN_ON(had_mapping != removed);
	mutex_unlock(&vm->lock);
	return 0;
}

static int svm_open(struct mirrorlab_context *ctx)
{
	struct svm_vm *vm = kzalloc(sizeof(*vm), GFP_KERNEL);
	int err;

	if (!vm)
		return -ENOMEM;
	vm->hw = ctx;
	vm->drm.dev = ctx->device->dev;
	mutex_init(&vm->lock);
	spin_lock_init(&vm->garbage_lock);
	INIT_LIST_HEAD(&vm->ranges);
	INIT_LIST_HEAD(&vm->garbage);
	INIT_WORK(&vm->collector, svm_collect_work);
	err = gpusvm_init(&vm->svm, "gpusvm", &vm->drm, current->mm, 0, TASK_SIZE_MAX, NOTIFIER_SIZE, &svm_ops,
			  chunk_sizes, ARRAY_SIZE(chunk_sizes));
	if (err) {
		kfree(vm);
		return err;
	}
	drm_gpusvm_driver_set_lock(&vm->svm, &vm->lock);
	ctx->priv = vm;
	return 0;
}

static void svm_close(struct mirrorlab_context *ctx)
{
	struct svm_vm *vm = ctx->priv;
	const struct drm_gpusvm_ctx no_flags = {};
	struct svm_range *range;

	mutex_lock(&vm->lock);
	svm_unbind(vm, 0, TASK_SIZE_MAX);
	/* drm_gpusvm_fini removes a notifier before its ranges, so their pages could be freed while mapped for DMA. */
	list_for_each_entry(range, &vm->ranges, link)
		pages_unmap(&vm->svm, &range->paged, &no_flags);
	drm_gpusvm_fini(&vm->svm);
	while ((range = svm_take_garbage(vm)))
		drm_gpusvm_range_put(&range->paged.base);
	mutex_unlock(&vm->lock);
	/* Only now can no callback queue it again. */
	cancel_work_sync(&vm->collector);
	kfree(vm);
}

static const struct mirrorlab_ioctl svm_ioctls[] = {
	{ "prefetch", svm_prefetch },
	{ "drop", svm_drop },
	{}
};

const struct mirrorlab_driver mirrorlab_driver = {
	.name = "c:gpusvm",
	.open = svm_open,
	.close = svm_close,
	.fault = svm_fault,
	.ioctls = svm_ioctls,
};
