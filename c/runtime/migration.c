/* Migration and exclusive access. The slots of src and dst have the machine's own format. */
#include "runtime.h"
#include <linux/migrate.h>
#include <linux/rmap.h>

/* As in src/workers/c/migration.ts. */
enum migration_step { STEP_SETUP, STEP_PAGES, STEP_FINALIZE };

int BRIDGE(migrate_vma)(enum migration_step step, u32 vma, double start, double end, u32 src, u32 dst, u32 flags,
			int device, u32 fault_pfn);
void BRIDGE(migrate_pfns)(enum migration_step step, u32 src, u32 dst, u32 count);
int BRIDGE(make_exclusive)(u32 mm, double start, double end, u32 pfns, int device, bool as_range);

static_assert(MIGRATE_PFN_VALID == 1 && MIGRATE_PFN_MIGRATE == 2 && MIGRATE_PFN_WRITE == 8 && MIGRATE_PFN_SHIFT == 6);

static u32 checked_slots(unsigned long *slots, unsigned long count)
{
	ml_check(slots, count * sizeof(*slots), true);
	return PTR(slots);
}

static int migrate_step(struct migrate_vma *args, enum migration_step step)
{
	void *outer = ml_thread()->owner;
	unsigned long flags, count;
	int result;

	ml_check(args, sizeof(*args), true);
	count = (args->end - args->start) / PAGE_SIZE;
	flags = args->flags & (MIGRATE_VMA_SELECT_SYSTEM | MIGRATE_VMA_SELECT_DEVICE_PRIVATE);
	/* The machine selects by device, and the kernel by owner. */
	if (ml_device_of_owner(args->pgmap_owner) < 0)
		flags &= ~MIGRATE_VMA_SELECT_DEVICE_PRIVATE;
	ml_thread()->owner = args->pgmap_owner;
	result = js_migrate_vma(step, ml_vma_ref(args->vma), args->start, args->end, checked_slots(args->src, count),
				checked_slots(args->dst, count), flags, ml_acting_device(args->pgmap_owner),
				args->fault_page ? ml_pfn(args->fault_page) : 0);
	ml_thread()->owner = outer;
	return result;
}

KERNEL int migrate_vma_setup(struct migrate_vma *args)
{
	int movable;

	ml_check(args, sizeof(*args), true);
	args->start &= PAGE_MASK;
	args->end &= PAGE_MASK;
	if (!args->vma || !args->src || !args->dst || args->end <= args->start)
		return -EINVAL;
	movable = migrate_step(args, STEP_SETUP);
	if (movable < 0)
		return movable;
	args->cpages = movable;
	args->npages = (args->end - args->start) / PAGE_SIZE;
	return 0;
}

KERNEL void migrate_vma_pages(struct migrate_vma *args)
{
	migrate_step(args, STEP_PAGES);
}

KERNEL void migrate_vma_finalize(struct migrate_vma *args)
{
	migrate_step(args, STEP_FINALIZE);
}

/* Each slot comes with a bare pfn. */
KERNEL_AS(migrate_device_pfns, int, (unsigned long *src, unsigned long count))
{
	js_migrate_pfns(STEP_SETUP, checked_slots(src, count), 0, count);
	return 0;
}

KERNEL int migrate_device_range(unsigned long *src, unsigned long first, unsigned long count)
{
	checked_slots(src, count);
	for (unsigned long i = 0; i < count; i++)
		src[i] = first + i;
	return ml_as_migrate_device_pfns(src, count);
}

KERNEL void migrate_device_pages(unsigned long *src, unsigned long *dst, unsigned long count)
{
	js_migrate_pfns(STEP_PAGES, checked_slots(src, count), checked_slots(dst, count), count);
}

KERNEL void migrate_device_finalize(unsigned long *src, unsigned long *dst, unsigned long count)
{
	js_migrate_pfns(STEP_FINALIZE, checked_slots(src, count), checked_slots(dst, count), count);
}

/* The bridge fills the array with pfns. */
static int make_exclusive(struct mm_struct *mm, unsigned long start, unsigned long end, struct page **pages, void *owner,
			  bool as_range)
{
	void *outer = ml_thread()->owner;
	int count;

	ml_check(pages, (end - start) / PAGE_SIZE * sizeof(*pages), true);
	ml_thread()->owner = owner;
	count = js_make_exclusive(ml_mm_ref(mm), start, end, PTR(pages), ml_acting_device(owner), as_range);
	ml_thread()->owner = outer;
	for (int i = 0; i < count; i++)
		pages[i] = ml_page((unsigned long)pages[i]);
	return count;
}

KERNEL_AS(make_device_exclusive_range, int,
	  (struct mm_struct *mm, unsigned long start, unsigned long end, struct page **pages, void *owner))
{
	return make_exclusive(mm, start, end, pages, owner, true);
}

KERNEL_AS(make_device_exclusive, struct page *, (struct mm_struct *mm, unsigned long address, void *owner, struct folio **folio))
{
	struct page *page;
	int err = make_exclusive(mm, address & PAGE_MASK, (address & PAGE_MASK) + PAGE_SIZE, &page, owner, false);

	if (err < 0)
		return ERR_PTR(err);
	ml_check(folio, sizeof(*folio), true);
	ml_refresh_page(page);
	*folio = page_folio(page);
	return page;
}
