/* Pins of user pages, and plain references to them. */
#include "runtime.h"

/* Writes a pfn to each long of `pages`. Returns how many, or an errno if none. */
int BRIDGE(take_user_pages)(u32 mm, double start, u32 count, bool pin, bool write, bool longterm, u32 pages);
void BRIDGE(unpin_page)(u32 pfn, bool dirty);

/* With `locks` it takes mmap_lock for itself. It never drops the caller's. */
static long take_user_pages(bool pin, struct mm_struct *mm, unsigned long start, unsigned long count, unsigned int flags,
			    struct page **pages, bool locks)
{
	long taken;

	if (flags & ~(FOLL_WRITE | FOLL_LONGTERM | FOLL_GET) || !pages)
		ml_unmodelled("taking user pages with no array for them, or with flags besides FOLL_WRITE and FOLL_LONGTERM,");
	if (flags & (pin ? FOLL_GET : FOLL_LONGTERM))
		ml_misuse("user pages were asked for with the wrong flags", "FOLL_LONGTERM is for pins alone, and FOLL_GET is not for them.");
	if (!count)
		return 0;
	ml_check(pages, size_mul(count, sizeof(*pages)), true);
	if (locks && mmap_read_lock_killable(mm))
		return -EINTR;
	taken = js_take_user_pages(ml_mm_ref(mm), min(start & PAGE_MASK, 1UL << 47), count, pin, flags & FOLL_WRITE,
				   flags & FOLL_LONGTERM, PTR(pages));
	if (locks)
		mmap_read_unlock(mm);
	for (long i = 0; i < taken; i++)
		pages[i] = ml_page(PTR(pages[i]));
	return taken;
}

#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 5, 0)
#define AND_VMAS
#define REFUSE_VMAS()
#else
#define AND_VMAS , struct vm_area_struct **vmas
#define REFUSE_VMAS() if (vmas) ml_unmodelled("asking for the VMAs of user pages")
#endif

#define USER_PAGES(verb, pin) \
	KERNEL long verb##_user_pages(unsigned long start, unsigned long count, unsigned int flags, struct page **pages AND_VMAS) \
	{ \
		REFUSE_VMAS(); \
		return take_user_pages(pin, current->mm, start, count, flags, pages, false); \
	} \
	KERNEL long verb##_user_pages_remote(struct mm_struct *mm, unsigned long start, unsigned long count, \
					     unsigned int flags, struct page **pages AND_VMAS, int *locked) \
	{ \
		REFUSE_VMAS(); \
		ml_check(locked, locked ? sizeof(*locked) : 0, true); \
		if (locked && !*locked) \
			ml_misuse("user pages were asked for with *locked at 0", "The caller must hold mmap_lock, and say so."); \
		return take_user_pages(pin, mm, start, count, flags, pages, false); \
	} \
	KERNEL long verb##_user_pages_unlocked(unsigned long start, unsigned long count, struct page **pages, unsigned int flags) \
	{ \
		return take_user_pages(pin, current->mm, start, count, flags, pages, true); \
	} \
	KERNEL int verb##_user_pages_fast(unsigned long start, int count, unsigned int flags, struct page **pages) \
	{ \
		return count < 0 ? -EOVERFLOW : take_user_pages(pin, current->mm, start, count, flags, pages, true); \
	}
USER_PAGES(pin, true)
USER_PAGES(get, false)

KERNEL void unpin_user_page(struct page *page)
{
	js_unpin_page(ml_pfn(page), false);
}

/* Newer kernels step over null entries, but only where nothing is to be dirtied. */
KERNEL void unpin_user_pages_dirty_lock(struct page **pages, unsigned long count, bool dirty)
{
	ml_read(pages, size_mul(count, sizeof(*pages)));
	for (unsigned long i = 0; i < count; i++)
		if (pages[i] || dirty || LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0))
			js_unpin_page(ml_pfn(pages[i]), dirty);
}

KERNEL void unpin_user_pages(struct page **pages, unsigned long count)
{
	if (IS_ERR_VALUE(count))
		ml_misuse("an errno was given as the number of pages to unpin", "A pin that fails has pinned none.");
	unpin_user_pages_dirty_lock(pages, count, false);
}

KERNEL void unpin_user_page_range_dirty_lock(struct page *first, unsigned long count, bool dirty)
{
	for (unsigned long i = 0; i < count; i++)
		js_unpin_page(ml_pfn(first + i), dirty);
}
