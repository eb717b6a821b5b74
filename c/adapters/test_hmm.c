// lib/test_hmm.c, the driver of the kernel's HMM selftests, through its module init, its files and its ioctls
// includes: lib/test_hmm.c

/*
 * It has no hardware: an xarray is its page table, and the CPU makes its accesses. So each change of that xarray is
 * made in the simulated page table too, where the checkers see it, and each copy of a page has its value checked.
 */
#include <linux/cdev.h>
#include <linux/highmem.h>
#include <linux/hmm.h>
#include <linux/migrate.h>
#include <linux/module.h>
#include <linux/pagemap.h>
#include <linux/platform_device.h>
#include <linux/rmap.h>
#include <linux/swap.h>
#include <linux/swapops.h>
#include <linux/xarray.h>
#include <mirrorlab.h>

/* Inlined, so that what they do is put down to the lines of the driver. */
static __always_inline void *store_entry(struct xarray *table, unsigned long pfn, void *entry, gfp_t gfp);
static __always_inline void *erase_entry(struct xarray *table, unsigned long pfn);
static __always_inline void transfer(struct xarray *table, unsigned long pfn, struct page *page, void *buffer, bool write);
static __always_inline void install_pages(struct migrate_vma *args);

#define xa_store store_entry
#define xa_erase erase_entry
#define migrate_vma_pages install_pages
#define memcpy_from_page(to, page, offset, size) transfer(&dmirror->pt, pfn, page, to, false)
#define memcpy_to_page(page, offset, from, size) transfer(&dmirror->pt, pfn, page, from, true)
#pragma push_macro("module_exit")
#undef module_exit
#define module_exit(function) static void (*const driver_exit)(void) = function

#include <test_hmm.c>

#undef xa_store
#undef xa_erase
#undef migrate_vma_pages
#pragma pop_macro("module_exit")

/* Only a driver with the fault that may drop mmap_lock has this. */
#define READ_UNLOCKABLE _IOWR('H', 0x09, struct hmm_dmirror_cmd)
#define MAX_KEPT_FILES 16

/* By the address of the file's xarray. */
static DEFINE_XARRAY(contexts);

static DEFINE_SPINLOCK(kept_lock);
static struct file *kept_files[MAX_KEPT_FILES];
static unsigned int kept_count;

static unsigned long key_of(const struct xarray *table)
{
	return (unsigned long)table / sizeof(long);
}

static unsigned long key_of_file(const struct file *file)
{
	return key_of(&((struct dmirror *)file->private_data)->pt);
}

/* The driver keeps a device page's data in a system page. That one's `private` leads back. */
static __always_inline void install_pages(struct migrate_vma *args)
{
	for (unsigned long i = 0; i < args->npages; i++) {
		struct page *page = migrate_pfn_to_page(args->dst[i]);

		if (page && is_device_private_page(page))
			set_page_private(page->zone_device_data, (unsigned long)page);
	}
	migrate_vma_pages(args);
}

static struct page *page_behind(struct page *page)
{
	struct page *device_page = (struct page *)page_private(page);

	return device_page && device_page->zone_device_data == page && page_ref_count(device_page) ? device_page : page;
}

static __always_inline void *store_entry(struct xarray *table, unsigned long pfn, void *entry, gfp_t gfp)
{
	struct mirrorlab_context *ctx = xa_load(&contexts, key_of(table));
	unsigned int tag = xa_pointer_tag(entry);
	unsigned int flags = tag == DPT_XA_TAG_WRITE ? MIRRORLAB_WRITE : tag == DPT_XA_TAG_ATOMIC ? MIRRORLAB_ATOMIC : 0;
	void *old;

	xa_lock(table);
	old = __xa_store(table, pfn, entry, gfp);
	if (!xa_is_err(old) && mirrorlab_map_pages(ctx, pfn << PAGE_SHIFT, page_behind(xa_untag_pointer(entry)), 1, flags)) {
		__xa_erase(table, pfn);
		old = XA_ERROR(-ENOMEM);
	}
	xa_unlock(table);
	return old;
}

static __always_inline void *erase_entry(struct xarray *table, unsigned long pfn)
{
	struct mirrorlab_context *ctx;
	void *old;

	xa_lock(table);
	old = __xa_erase(table, pfn);
	ctx = old ? xa_load(&contexts, key_of(table)) : NULL;
	if (ctx)
		mirrorlab_forget(ctx, pfn << PAGE_SHIFT, (pfn + 1) << PAGE_SHIFT);
	xa_unlock(table);
	return old;
}

static __always_inline void transfer(struct xarray *table, unsigned long pfn, struct page *page, void *buffer, bool write)
{
	mirrorlab_transfer(xa_load(&contexts, key_of(table)), pfn << PAGE_SHIFT, page, buffer, write);
}

static int hmm_open(struct mirrorlab_context *ctx)
{
	struct file *file = mirrorlab_file_open(ctx->device->id);
	int err;

	if (IS_ERR(file))
		return PTR_ERR(file);
	ctx->priv = file;
	err = xa_err(xa_store(&contexts, key_of_file(file), ctx, GFP_KERNEL));
	if (err)
		mirrorlab_file_close(file);
	return err;
}

/*
 * Closing a file may evict the pages of every process, which a child's exit should not. So the file of a process that
 * exits stays open for a while, as it does when the file table is shared.
 */
static void hmm_close(struct mirrorlab_context *ctx)
{
	struct file *file = ctx->priv;
	struct dmirror *dmirror = file->private_data;

	xa_lock(&dmirror->pt);
	xa_erase(&contexts, key_of_file(file));
	xa_unlock(&dmirror->pt);
	if (!current->mm) {
		spin_lock(&kept_lock);
		swap(file, kept_files[kept_count % MAX_KEPT_FILES]);
		kept_count++;
		spin_unlock(&kept_lock);
	}
	if (file)
		mirrorlab_file_close(file);
}

static void __exit hmm_exit(void)
{
	for (int i = 0; i < MAX_KEPT_FILES; i++)
		if (kept_files[i])
			mirrorlab_file_close(kept_files[i]);
	driver_exit();
}
module_exit(hmm_exit);

static void *new_buffer(unsigned long start, unsigned long end)
{
	return kvzalloc(end - start, GFP_KERNEL | __GFP_NOFAIL);
}

/* Returns how many pages the driver counted, or a negative errno. */
static int call(struct mirrorlab_context *ctx, unsigned int command, unsigned long start, unsigned long end, void *buffer)
{
	struct hmm_dmirror_cmd cmd = { .addr = start, .ptr = (uintptr_t)buffer, .npages = (end - start) >> PAGE_SHIFT };

	return mirrorlab_file_ioctl(ctx->priv, command, &cmd) ?: cmd.cpages;
}

static int hmm_access(struct mirrorlab_context *ctx, const struct mirrorlab_access *access, u32 *values)
{
	unsigned long start = access->start, end = access->end, count = (end - start) >> PAGE_SHIFT;
	u32 (*pages)[PAGE_SIZE / sizeof(u32)] = new_buffer(start, end);
	int result = -EINVAL;

	for (unsigned long i = 0; access->write && i < count; i++)
		pages[i][0] = values[i];
	if (access->unlockable && !access->write)
		result = call(ctx, READ_UNLOCKABLE, start, end, pages);
	if (result == -EINVAL)
		result = call(ctx, access->write ? HMM_DMIRROR_WRITE : HMM_DMIRROR_READ, start, end, pages);
	for (unsigned long i = 0; !access->write && result >= 0 && i < count; i++)
		values[i] = pages[i][0];
	kvfree(pages);
	return min(result, 0);
}

static u8 state_of(u8 prot)
{
	if (prot == HMM_DMIRROR_PROT_ERROR)
		return MIRRORLAB_PAGE_ERROR;
	if (!(prot & (HMM_DMIRROR_PROT_READ | HMM_DMIRROR_PROT_WRITE)))
		return 0;
	return MIRRORLAB_PAGE_VALID | (prot & HMM_DMIRROR_PROT_WRITE ? MIRRORLAB_PAGE_WRITE : 0) |
	       (prot & HMM_DMIRROR_PROT_PMD ? MIRRORLAB_PAGE_HUGE : 0) |
	       ((prot & 0xf0) == HMM_DMIRROR_PROT_ZERO ? MIRRORLAB_PAGE_ZERO : 0) |
	       ((prot & 0xf0) == HMM_DMIRROR_PROT_DEV_PRIVATE_LOCAL ? MIRRORLAB_PAGE_DEVICE : 0);
}

static int hmm_snapshot(struct mirrorlab_context *ctx, unsigned long start, unsigned long end, u8 *states)
{
	int count = call(ctx, HMM_DMIRROR_SNAPSHOT, start, end, states);

	for (int i = 0; i < count; i++)
		states[i] = state_of(states[i]);
	return min(count, 0);
}

/* When its work is done, the driver reads the pages back for the selftests, and gives -ENOENT if one is not mapped. */
static int call_and_read_back(struct mirrorlab_context *ctx, unsigned int command, unsigned long start, unsigned long end)
{
	void *pages = new_buffer(start, end);
	int result = call(ctx, command, start, end, pages);

	kvfree(pages);
	return result == -ENOENT ? 0 : min(result, 0);
}

static int hmm_migrate(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return call_and_read_back(ctx, HMM_DMIRROR_MIGRATE_TO_DEV, start, end);
}

static int hmm_exclusive(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return call_and_read_back(ctx, HMM_DMIRROR_EXCLUSIVE, start, end);
}

static int hmm_migrate_back(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return call(ctx, HMM_DMIRROR_MIGRATE_TO_SYS, start, end, NULL);
}

static int hmm_release(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return call(ctx, HMM_DMIRROR_RELEASE, start, end, NULL);
}

static void hmm_evict(struct mirrorlab_device *device)
{
	struct dmirror_device *mdevice = &dmirror_devices[device->id];

	if (device->id >= DMIRROR_NDEVICES || !mdevice->zone_device_type)
		return;
	mutex_lock(&mdevice->devmem_lock);
	for (unsigned int i = 0; i < mdevice->devmem_count; i++)
		dmirror_device_evict_chunk(mdevice->devmem_chunks[i]);
	mutex_unlock(&mdevice->devmem_lock);
}

const struct mirrorlab_driver mirrorlab_driver = {
	.name = "test_hmm",
	.open = hmm_open,
	.close = hmm_close,
	.access = hmm_access,
	.snapshot = hmm_snapshot,
	.migrate = hmm_migrate,
	.migrate_back = hmm_migrate_back,
	.evict = hmm_evict,
	.exclusive = hmm_exclusive,
	.ioctls = (const struct mirrorlab_ioctl[]){ { "release", hmm_release }, {} },
	.inherited = true,
	.region_pages = 64,
	.loglevel = LOGLEVEL_INFO,
};
