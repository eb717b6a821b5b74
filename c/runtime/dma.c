/* Streaming DMA mappings of whole pages. */
#include "runtime.h"
#include <linux/dma-mapping.h>
#include <linux/scatterlist.h>

double BRIDGE(dma_map)(int device, u32 pfn, u32 count, enum dma_data_direction direction);
void BRIDGE(dma_unmap)(int device, double address, u32 count, enum dma_data_direction direction);

static_assert(DMA_BIDIRECTIONAL == 0 && DMA_TO_DEVICE == 1 && DMA_FROM_DEVICE == 2);

static u32 pages_spanned(size_t offset, size_t size)
{
	if (offset_in_page(offset) + size > HPAGE_PMD_SIZE)
		ml_unmodelled("a DMA mapping of more than 2 MiB");
	return PFN_UP(offset_in_page(offset) + size);
}

KERNEL dma_addr_t dma_map_page_attrs(struct device *dev, struct page *page, size_t offset, size_t size,
				     enum dma_data_direction direction, unsigned long attrs)
{
	double address = js_dma_map(ml_device_id(dev), ml_pfn(page) + offset / PAGE_SIZE, pages_spanned(offset, size), direction);

	return address < 0 ? DMA_MAPPING_ERROR : (dma_addr_t)address + offset_in_page(offset);
}

KERNEL void dma_unmap_page_attrs(struct device *dev, dma_addr_t address, size_t size, enum dma_data_direction direction,
				 unsigned long attrs)
{
	js_dma_unmap(ml_device_id(dev), address & PAGE_MASK, pages_spanned(address, size), direction);
}

KERNEL void dma_unmap_sg_attrs(struct device *dev, struct scatterlist *list, int count,
			       enum dma_data_direction direction, unsigned long attrs)
{
	for (; count--; list = sg_next(list)) {
		ml_read(list, sizeof(*list));
		dma_unmap_page_attrs(dev, sg_dma_address(list), sg_dma_len(list), direction, attrs);
	}
}

KERNEL unsigned int dma_map_sg_attrs(struct device *dev, struct scatterlist *list, int count,
				     enum dma_data_direction direction, unsigned long attrs)
{
	struct scatterlist *entry = list;

	for (int mapped = 0; mapped < count; mapped++, entry = sg_next(entry)) {
		ml_write(entry, sizeof(*entry));
		sg_dma_address(entry) = dma_map_page_attrs(dev, sg_page(entry), entry->offset, entry->length, direction, attrs);
		if (sg_dma_address(entry) == DMA_MAPPING_ERROR) {
			dma_unmap_sg_attrs(dev, list, mapped, direction, attrs);
			return 0;
		}
		sg_dma_len(entry) = entry->length;
	}
	return count;
}

KERNEL int dma_map_sgtable(struct device *dev, struct sg_table *table, enum dma_data_direction direction,
			   unsigned long attrs)
{
	ml_check(table, sizeof(*table), true);
	if (!dma_map_sg_attrs(dev, table->sgl, table->orig_nents, direction, attrs))
		return -ENOMEM;
	table->nents = table->orig_nents;
	return 0;
}

KERNEL size_t dma_max_mapping_size(struct device *dev)
{
	return HPAGE_PMD_SIZE;
}
