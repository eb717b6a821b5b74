/* What drm_gpusvm.c, which came with Linux 6.15, expects of headers that are older than it is. */
#pragma once
#include <linux/dma-mapping.h>
#include <linux/hmm.h>
#include <linux/memremap.h>
#include <linux/slab.h>
#include <linux/version.h>

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 15, 0)
#define page_pgmap(page) ((page)->pgmap)
int migrate_device_pfns(unsigned long *pfns, unsigned long npages);
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 16, 0)
struct dma_iova_state {
	dma_addr_t addr;
};

#define hmm_pfn_to_phys(hmm_pfn) PFN_PHYS(page_to_pfn(hmm_pfn_to_page(hmm_pfn)))
int dma_iova_link(struct device *dev, struct dma_iova_state *state, phys_addr_t phys, size_t offset, size_t size,
		  enum dma_data_direction dir, unsigned long attrs);
int dma_iova_sync(struct device *dev, struct dma_iova_state *state, size_t offset, size_t size);
void dma_iova_unlink(struct device *dev, struct dma_iova_state *state, size_t offset, size_t size,
		     enum dma_data_direction dir, unsigned long attrs);
void dma_iova_free(struct device *dev, struct dma_iova_state *state);
void dma_iova_destroy(struct device *dev, struct dma_iova_state *state, size_t size, enum dma_data_direction dir,
		      unsigned long attrs);
#endif

/* The device is one that cannot reserve a span of addresses, so each page is mapped by itself. */
#define dma_iova_try_alloc(...) false
#define dma_use_iova(state) false

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 19, 0)
#define folio_zone_device_data(folio) ((folio)->page.zone_device_data)
#endif

#ifndef kmalloc_obj
#define GFP_OR_KERNEL(none, gfp, ...) (gfp)
#define ALLOC_OBJS(allocate, object, count, ...) \
	((typeof(object) *)allocate(count, sizeof(object), GFP_OR_KERNEL(, ##__VA_ARGS__, GFP_KERNEL)))
#define kmalloc_obj(object, ...) ALLOC_OBJS(kmalloc_array, object, 1, ##__VA_ARGS__)
#define kzalloc_obj(object, ...) ALLOC_OBJS(kcalloc, object, 1, ##__VA_ARGS__)
#define kmalloc_objs(...) ALLOC_OBJS(kmalloc_array, __VA_ARGS__)
#define kzalloc_objs(...) ALLOC_OBJS(kcalloc, __VA_ARGS__)
#define kvmalloc_objs(...) ALLOC_OBJS(kvmalloc_array, __VA_ARGS__)
#define kvzalloc_objs(...) ALLOC_OBJS(kvcalloc, __VA_ARGS__)
#endif
