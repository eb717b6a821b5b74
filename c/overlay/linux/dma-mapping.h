/* kmalloc's memory lies in no page of the machine. Nothing defines this, so it is listed as not modelled. */
#pragma once
#include_next <linux/dma-mapping.h>

dma_addr_t ml_dma_map_single(struct device *dev, void *buffer, size_t size, enum dma_data_direction direction,
			     unsigned long attrs) __asm("dma_map_single");

#define dma_map_single_attrs ml_dma_map_single
