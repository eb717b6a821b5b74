/* The simulated hardware of mirrorlab.h. */
#include "runtime.h"
#include <linux/hmm.h>

/* As in src/workers/c/hardware.ts. */
enum restriction { UNMAP, WRITE_PROTECT, FORGET };

int BRIDGE(map_results)(u32 mirror, double address, u32 results, u32 count, u32 order_shift);
int BRIDGE(map_pages)(u32 mirror, double address, u32 pfn, u32 count, u32 flags);
int BRIDGE(map_dma)(u32 mirror, double address, double dma, u32 count, u32 flags);
u32 BRIDGE(restrict)(u32 mirror, double start, double end, enum restriction how);
void BRIDGE(flush_tlb)(u32 mirror, double start, double end);
void BRIDGE(run_queues)(u32 mirror, bool run);
void BRIDGE(transfer)(u32 mirror, double address, u32 pfn, u32 buffer, bool write);

int mirrorlab_map(struct mirrorlab_context *ctx, unsigned long addr, const unsigned long *hmm_pfns, unsigned long npages)
{
	ml_check(hmm_pfns, npages * sizeof(*hmm_pfns), false);
	return npages ? js_map_results(ml_mirror(ctx), addr, PTR(hmm_pfns), npages, HMM_PFN_ORDER_SHIFT - 32) : 0;
}

int mirrorlab_map_pages(struct mirrorlab_context *ctx, unsigned long addr, struct page *first, unsigned long npages,
			unsigned int flags)
{
	return npages ? js_map_pages(ml_mirror(ctx), addr, ml_pfn(first), npages, flags) : 0;
}

int mirrorlab_map_dma(struct mirrorlab_context *ctx, unsigned long addr, dma_addr_t dma, unsigned long npages,
		      unsigned int flags)
{
	return npages ? js_map_dma(ml_mirror(ctx), addr, dma, npages, flags) : 0;
}

unsigned long mirrorlab_unmap(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return js_restrict(ml_mirror(ctx), start, end, UNMAP);
}

unsigned long mirrorlab_write_protect(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return js_restrict(ml_mirror(ctx), start, end, WRITE_PROTECT);
}

unsigned long mirrorlab_forget(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	return js_restrict(ml_mirror(ctx), start, end, FORGET);
}

void mirrorlab_flush_tlb(struct mirrorlab_context *ctx, unsigned long start, unsigned long end)
{
	js_flush_tlb(ml_mirror(ctx), start, end);
}

void mirrorlab_stop(struct mirrorlab_context *ctx)
{
	js_run_queues(ml_mirror(ctx), false);
}

void mirrorlab_start(struct mirrorlab_context *ctx)
{
	js_run_queues(ml_mirror(ctx), true);
}

void mirrorlab_transfer(struct mirrorlab_context *ctx, unsigned long addr, struct page *page, void *buffer, bool write)
{
	ml_check(buffer, PAGE_SIZE, !write);
	js_transfer(ml_mirror(ctx), addr, ml_pfn(page), PTR(buffer), write);
}

u8 mirrorlab_page_state(struct mirrorlab_context *ctx, unsigned long hmm_pfn)
{
	struct page *page = hmm_pfn_to_page(hmm_pfn);

	ml_mirror(ctx);
	if (!(hmm_pfn & HMM_PFN_VALID))
		return hmm_pfn & HMM_PFN_ERROR ? MIRRORLAB_PAGE_ERROR : 0;
	return MIRRORLAB_PAGE_VALID | (hmm_pfn & HMM_PFN_WRITE ? MIRRORLAB_PAGE_WRITE : 0) |
	       (hmm_pfn_to_map_order(hmm_pfn) ? MIRRORLAB_PAGE_HUGE : 0) | (ml_pfn(page) == 1 ? MIRRORLAB_PAGE_ZERO : 0) |
	       (ml_is_in_memory_of(page, ctx->device->id) ? MIRRORLAB_PAGE_DEVICE : 0);
}
