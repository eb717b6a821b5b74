/*
 * Device-private memory. The driver chooses its pfns and the machine its frames: a page gets a frame of its device
 * in zone_device_page_init, and loses it after page_free.
 */
#include "runtime.h"
#include <linux/ioport.h>
#include <linux/memremap.h>

#define MAX_PAGEMAPS 2048

void BRIDGE(init_device_page)(u32 pfn, int device);
void BRIDGE(add_device_pages)(u32 pfn, u32 count);
void BRIDGE(await_device_pages)(u32 pfn, u32 count);

struct pagemap_record {
	struct dev_pagemap *pagemap;
	void *owner;
	u32 pfn, count;
	int device;
	bool dying;
};

/* Guards the regions, which are in the order of their addresses, and the records. */
static int devmem_lock;
static struct resource *regions;
static struct pagemap_record pagemaps[MAX_PAGEMAPS];
static int pagemap_count;

struct resource iomem_resource;

KERNEL struct resource *request_free_mem_region(struct resource *base, unsigned long size, const char *name)
{
	struct resource *region = ml_alloc(sizeof(*region), GFP_KERNEL | __GFP_ZERO, "memory region"), **link;
	resource_size_t start = ML_FRAMES * PAGE_SIZE;

	if (!region)
		return ERR_PTR(-ENOMEM);
	size = min_not_zero(PAGE_ALIGN(size), mirrorlab_driver.region_pages * PAGE_SIZE);
	ml_raw_lock(&devmem_lock);
	for (link = &regions; *link && (*link)->start - start < size; link = &(*link)->sibling)
		start = (*link)->end + 1;
	*region = (struct resource){ start, start + size - 1, name, IORESOURCE_MEM, .sibling = *link };
	*link = region;
	ml_raw_unlock(&devmem_lock);
	if (size > 2 * ML_FRAMES * PAGE_SIZE - start)
		ml_unmodelled("more than 8 GiB of device memory, which region_pages in the driver's table avoids,");
	return region;
}

KERNEL void __release_region(struct resource *parent, resource_size_t start, resource_size_t size)
{
	struct resource *region, **link = &regions;

	ml_raw_lock(&devmem_lock);
	while (*link && (*link)->start != start)
		link = &(*link)->sibling;
	region = *link;
	if (region)
		*link = region->sibling;
	ml_raw_unlock(&devmem_lock);
	if (!region)
		ml_misuse("a region was released that is not there", "Each release needs a request_free_mem_region.");
	kfree(region);
}

/* The calling thread's device if it has memory with this owner, or else any that has; or -1. */
int ml_device_of_owner(void *owner)
{
	const struct mirrorlab_device *own = ml_thread()->device;
	int found = -1;

	ml_raw_lock(&devmem_lock);
	for (int i = 0; owner && i < pagemap_count; i++)
		if (pagemaps[i].owner == owner && (found < 0 || (own && pagemaps[i].device == own->id)))
			found = pagemaps[i].device;
	ml_raw_unlock(&devmem_lock);
	return found;
}

/* For a call that the machine must put down to some device. */
int ml_acting_device(void *owner)
{
	int device = ml_device_of_owner(owner);

	return device >= 0 ? device : ml_thread()->device ? ml_thread()->device->id : 0;
}

/* Memory that module_init adds goes to the devices in turn, one for each owner. */
static int device_for(void *owner)
{
	int device = ml_thread()->device ? ml_thread()->device->id : ml_device_of_owner(owner), next = 0;

	for (int i = 0; device < 0 && i < pagemap_count; i++)
		next = max(next, pagemaps[i].device + 1);
	return device < 0 ? next : device;
}

/* With a count of 0 if the page is in no pagemap. */
static struct pagemap_record record_of(u32 pfn)
{
	struct pagemap_record record = {};

	ml_raw_lock(&devmem_lock);
	for (int i = 0; i < pagemap_count; i++)
		if (pfn - pagemaps[i].pfn < pagemaps[i].count)
			record = pagemaps[i];
	ml_raw_unlock(&devmem_lock);
	return record;
}

bool ml_is_in_memory_of(const struct page *page, int device)
{
	struct pagemap_record record = record_of(ml_pfn(page));

	return record.count && record.device == device;
}

KERNEL void *memremap_pages(struct dev_pagemap *pagemap, int node)
{
	struct pagemap_record record;
	void *tables;

	ml_check(pagemap, sizeof(*pagemap), true);
	if (pagemap->type != MEMORY_DEVICE_PRIVATE || pagemap->nr_range > 1)
		ml_unmodelled("device memory other than one range of MEMORY_DEVICE_PRIVATE");
	if (!pagemap->nr_range || !pagemap->ops || !pagemap->ops->migrate_to_ram || !pagemap->owner)
		ml_misuse("a pagemap is not complete", "It needs nr_range, an owner, and ops with migrate_to_ram.");
	record = (struct pagemap_record){
		pagemap, pagemap->owner, PHYS_PFN(pagemap->range.start), PHYS_PFN(range_len(&pagemap->range)),
		device_for(pagemap->owner),
	};
	if (PHYS_PFN(pagemap->range.start) < ML_FRAMES || PHYS_PFN(pagemap->range.end) >= 2 * ML_FRAMES || !record.count)
		ml_misuse("a pagemap's range is no device memory", "Take it from request_free_mem_region.");
	/* The kernel's own allocations may fail here. */
	tables = ml_alloc(1, GFP_KERNEL, "page table");
	if (!tables)
		return ERR_PTR(-ENOMEM);
	kfree(tables);

	__builtin_memset(ml_page(record.pfn), 0, record.count * sizeof(struct page));
	for (u32 i = 0; i < record.count; i++)
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
		ml_page(record.pfn + i)->pgmap = pagemap;
#else
		((struct folio *)ml_page(record.pfn + i))->pgmap = pagemap;
#endif
	js_add_device_pages(record.pfn, record.count);
	ml_raw_lock(&devmem_lock);
	if (pagemap_count < MAX_PAGEMAPS)
		pagemaps[pagemap_count++] = record;
	ml_raw_unlock(&devmem_lock);
	if (!record_of(record.pfn).count)
		ml_unmodelled("more than " __stringify(MAX_PAGEMAPS) " pagemaps");
	return page_to_virt(ml_page(record.pfn));
}

/* Marks the record as dying, or takes it out. */
static struct pagemap_record retire(struct dev_pagemap *pagemap, bool for_good)
{
	struct pagemap_record record = {};

	ml_raw_lock(&devmem_lock);
	for (int i = 0; i < pagemap_count && !record.count; i++) {
		if (pagemaps[i].pagemap != pagemap)
			continue;
		record = pagemaps[i];
		pagemaps[i].dying = true;
		if (for_good)
			pagemaps[i] = pagemaps[--pagemap_count];
	}
	ml_raw_unlock(&devmem_lock);
	return record;
}

KERNEL void memunmap_pages(struct dev_pagemap *pagemap)
{
	struct pagemap_record record;

	ml_write(pagemap, sizeof(*pagemap));
	record = retire(pagemap, false);
	if (!record.count || record.dying)
		ml_misuse("a pagemap was removed that is not there", "Each memunmap_pages needs a memremap_pages.");
	js_await_device_pages(record.pfn, record.count);
	retire(pagemap, true);
}

KERNEL_AS(zone_device_page_init, void, (struct page *page))
{
	struct pagemap_record record = record_of(ml_pfn(page));

	if (!record.count || record.dying)
		ml_misuse("a device page was allocated from no pagemap", "No page may be allocated once memunmap_pages has begun.");
	js_init_device_page(ml_pfn(page), record.device);
}

static const struct dev_pagemap_ops *ops_of(u32 pfn)
{
	struct dev_pagemap *pagemap = record_of(pfn).pagemap;

	ml_check(pagemap, sizeof(*pagemap), false);
	return pagemap->ops;
}

void ENTRY(page_free)(u32 pfn)
{
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 19, 0)
	ops_of(pfn)->page_free(ml_page(pfn));
#else
	ops_of(pfn)->folio_free((struct folio *)ml_page(pfn));
#endif
}

u32 ENTRY(migrate_to_ram)(u32 pfn, u32 vma, double address)
{
	struct vm_fault fault = { .vma = ml_vma(vma), .address = address, .real_address = address, .page = ml_page(pfn) };

	return ops_of(pfn)->migrate_to_ram(&fault);
}
