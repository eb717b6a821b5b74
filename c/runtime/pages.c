/*
 * A struct page for each of the machine's frames. Its flags, its head, its mapping and its counts are the machine's,
 * and are brought up to date before each access; the other fields are the driver's.
 */
#include "runtime.h"
#include <linux/highmem.h>
#include <linux/pagemap.h>

#define DIRECT_MAP 0xffff888000000000UL
#define PFNS ((ML_SHADOW - ML_PAGES) / sizeof(struct page))

static_assert(sizeof(struct page) == 64);

KERNEL_CONSTANT(vmemmap_base, unsigned long, ML_PAGES);
KERNEL_CONSTANT(page_offset_base, unsigned long, DIRECT_MAP);
KERNEL_CONSTANT(phys_base, unsigned long, 0);
KERNEL_CONSTANT(zero_pfn, unsigned long, 1);
KERNEL_CONSTANT(zero_page_pfn, unsigned long, 1);
KERNEL_CONSTANT(huge_zero_pfn, unsigned long, 512);

struct page_facts {
	u32 locked, dirty, anon, cached, order, refs, mapcount;
};

void BRIDGE(describe_page)(u32 pfn, u32 facts);
u32 BRIDGE(alloc_pages)(int order, int gfp, bool zeroed);
void BRIDGE(put_page)(u32 pfn, int count);
void BRIDGE(lock_page)(u32 pfn);
void BRIDGE(unlock_page)(u32 pfn);
void BRIDGE(dirty_page)(u32 pfn);
void BRIDGE(access_page)(u32 pfn);
void BRIDGE(copy_page)(u32 to, u32 from, bool by_cpu);
void BRIDGE(copy_bytes)(u32 pfn, u32 offset, u32 buffer, u32 size, bool write);

bool ml_is_page(const void *p)
{
	return (unsigned long)p - ML_PAGES < ML_SHADOW - ML_PAGES;
}

u32 ml_pfn(const struct page *page)
{
	if (!ml_is_page(page) || (unsigned long)page % sizeof(*page)) {
		ml_check(page, 1, false);
		ml_misuse("something that is no page was used as one", "It does not point to a struct page.");
	}
	return ((unsigned long)page - ML_PAGES) / sizeof(*page);
}

struct page *ml_page(u32 pfn)
{
	return pfn ? AT(ML_PAGES + pfn * sizeof(struct page)) : NULL;
}

static void set_order(struct page *head, int order)
{
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 6, 0)
	((struct folio *)head)->_flags_1 = order;
#else
	((struct folio *)head)->_folio_order = order;
#endif
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
	((struct folio *)head)->_folio_nr_pages = 1 << order;
#elif defined(NR_PAGES_IN_LARGE_FOLIO)
	((struct folio *)head)->_nr_pages = 1 << order;
#endif
}

/*
 * What an earlier run wrote to a struct page must not show. `wiped` is among the data that each run gets afresh, and
 * memremap_pages clears the device's pages.
 */
static void wipe_once(unsigned long pfn)
{
	enum { BLOCK = 256 };
	static bool wiped[ML_FRAMES / BLOCK];
	static int lock;

	if (pfn >= ML_FRAMES || __atomic_load_n(&wiped[pfn / BLOCK], __ATOMIC_ACQUIRE))
		return;
	ml_raw_lock(&lock);
	if (!wiped[pfn / BLOCK])
		__builtin_memset((struct page *)ML_PAGES + round_down(pfn, BLOCK), 0, BLOCK * sizeof(struct page));
	__atomic_store_n(&wiped[pfn / BLOCK], true, __ATOMIC_RELEASE);
	ml_raw_unlock(&lock);
}

/* Under a lock, so that no thread overwrites what another has just learnt with something older. */
void ml_refresh_page(struct page *page)
{
	static const struct address_space some_file;
	static int locks[64];
	const unsigned long owned = BIT(PG_locked) | BIT(PG_dirty) | BIT(PG_head) | ZONES_MASK << ZONES_PGSHIFT |
				    (0xff & ~BIT(PG_uptodate));
	unsigned long *flags = (unsigned long *)page, pfn = ml_pfn(page), index;
	bool is_device = pfn >= ML_FRAMES;
	struct page_facts facts;

	wipe_once(pfn);
	ml_raw_lock(&locks[pfn % ARRAY_SIZE(locks)]);
	js_describe_page(pfn, PTR(&facts));
	index = pfn % (1 << facts.order);
	if (index == 1) {
		set_order(page - 1, facts.order);
		*flags |= (unsigned long)ZONE_NORMAL << ZONES_PGSHIFT;
	} else {
		*flags = (*flags & ~owned) | (unsigned long)(is_device ? ZONE_DEVICE : ZONE_NORMAL) << ZONES_PGSHIFT |
			 (index ? 0 : facts.locked << PG_locked | facts.dirty << PG_dirty | !!facts.order << PG_head |
				      (facts.anon || facts.cached) << PG_uptodate);
		page->mapping = facts.anon ? (void *)&some_file + 1 : facts.cached ? (void *)&some_file : NULL;
		page->_refcount.counter = index ? 0 : facts.refs;
		page->_mapcount.counter = facts.mapcount - 1;
	}
	if (index)
		page->compound_head = (unsigned long)(page - index) | 1;
	else if (page->compound_head & 1)
		page->compound_head = 0;
	ml_raw_unlock(&locks[pfn % ARRAY_SIZE(locks)]);
}

static struct page *allocate_pages(gfp_t gfp, unsigned int order)
{
	struct page *page;

	if (order && order != HPAGE_PMD_ORDER)
		ml_unmodelled("allocating pages of an order other than 0 and 9");
	page = ml_page(js_alloc_pages(order, ml_gfp(gfp), gfp & __GFP_ZERO));
	if (page)
		__builtin_memset(page, 0, sizeof(*page) << order);
	return page;
}

#define PAGE_ALLOCATOR(name, parameters) \
	KERNEL_AS(name, void *, parameters) { return allocate_pages(gfp, order); } \
	KERNEL_AS(name##_noprof, void *, parameters) { return allocate_pages(gfp, order); }

PAGE_ALLOCATOR(alloc_pages, (gfp_t gfp, unsigned int order))
PAGE_ALLOCATOR(folio_alloc, (gfp_t gfp, unsigned int order))
PAGE_ALLOCATOR(__alloc_pages, (gfp_t gfp, unsigned int order, int node, void *nodes))
PAGE_ALLOCATOR(__folio_alloc, (gfp_t gfp, unsigned int order, int node, void *nodes))
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
PAGE_ALLOCATOR(vma_alloc_folio, (gfp_t gfp, int order, void *vma, unsigned long address, bool huge))
#else
PAGE_ALLOCATOR(vma_alloc_folio, (gfp_t gfp, int order, void *vma, unsigned long address))
#endif

KERNEL void __free_pages(struct page *page, unsigned int order)
{
	js_put_page(ml_pfn(page), 1);
}

/* The machine frees a page within the atomic that drops its last reference, so folio_put never gets here. */
KERNEL void __folio_put(struct folio *folio)
{
	ml_misuse("__folio_put was called", "Only folio_put may call it.");
}

KERNEL_AS(release_pages, void, (struct page **pages, int count))
{
	for (int i = 0; i < count; i++) {
		ml_read(&pages[i], sizeof(*pages));
		js_put_page(ml_pfn(pages[i]), 1);
	}
}

KERNEL void __folio_lock(struct folio *folio) { js_lock_page(ml_pfn(&folio->page)); }
KERNEL void folio_unlock(struct folio *folio) { js_unlock_page(ml_pfn(&folio->page)); }
KERNEL void unlock_page(struct page *page) { js_unlock_page(ml_pfn(page)); }
KERNEL void folio_mark_accessed(struct folio *folio) { js_access_page(ml_pfn(&folio->page)); }
KERNEL void mark_page_accessed(struct page *page) { js_access_page(ml_pfn(page)); }
KERNEL bool folio_mark_dirty(struct folio *folio) { return js_dirty_page(ml_pfn(&folio->page)), true; }
KERNEL bool set_page_dirty(struct page *page) { return js_dirty_page(ml_pfn(page)), true; }

KERNEL int set_page_dirty_lock(struct page *page)
{
	js_lock_page(ml_pfn(page));
	js_dirty_page(ml_pfn(page));
	js_unlock_page(ml_pfn(page));
	return true;
}

bool ml_is_direct_map(const void *p)
{
	return (unsigned long)p - DIRECT_MAP < PFNS * PAGE_SIZE;
}

static u32 pfn_at(const void *p)
{
	if (!ml_is_direct_map(p))
		ml_check(p, 1, false);
	return ((unsigned long)p - DIRECT_MAP) / PAGE_SIZE;
}

void ml_copy_direct(void *to, const void *from, size_t size)
{
	bool write = ml_is_direct_map(to);
	char piece[256];

	if (write && ml_is_direct_map(from)) {
		for (size_t done = 0; done < size; done += sizeof(piece)) {
			ml_copy_direct(piece, from + done, min(sizeof(piece), size - done));
			ml_copy_direct(to + done, piece, min(sizeof(piece), size - done));
		}
		return;
	}
	for (size_t done = 0, length; done < size; done += length) {
		const void *in_page = (write ? to : from) + done, *buffer = (write ? from : to) + done;

		length = min(size - done, PAGE_SIZE - offset_in_page(in_page));
		ml_check(buffer, length, !write);
		js_copy_bytes(pfn_at(in_page), offset_in_page(in_page), PTR(buffer), length, write);
	}
}

KERNEL void copy_page(void *to, void *from)
{
	if (ml_is_direct_map(to) && ml_is_direct_map(from))
		js_copy_page(pfn_at(to), pfn_at(from), true);
	else
		ml_as_memmove(to, from, PAGE_SIZE);
}

KERNEL void clear_page(void *page)
{
	if (ml_is_direct_map(page))
		js_copy_page(pfn_at(page), 0, true);
	else
		ml_as_memset(page, 0, PAGE_SIZE);
}

void mirrorlab_copy_page(struct page *to, struct page *from)
{
	js_copy_page(ml_pfn(to), from ? ml_pfn(from) : 0, false);
}
