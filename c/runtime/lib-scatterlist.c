/* Scatter tables. A long one is a chain of page-sized pieces, so a driver that indexes it overruns as on Linux. */
#include "runtime.h"
#include <linux/scatterlist.h>

static struct scatterlist *scatter_checked(struct scatterlist *sg)
{
	ml_check(sg, sizeof(*sg), false);
	return sg;
}

/* Later headers have it inline. */
#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 16, 0)
KERNEL struct scatterlist *sg_next(struct scatterlist *sg)
{
	if (sg_is_last(scatter_checked(sg)))
		return NULL;
	return sg_is_chain(scatter_checked(sg + 1)) ? sg_chain_ptr(sg + 1) : sg + 1;
}
#endif

KERNEL int sg_nents(struct scatterlist *sg)
{
	int count = 0;

	for (; sg; sg = sg_next(sg))
		count++;
	return count;
}

KERNEL struct scatterlist *sg_last(struct scatterlist *sg, unsigned int count)
{
	while (count-- > 1)
		sg = sg_next(sg);
	return sg;
}

KERNEL void sg_init_table(struct scatterlist *sg, unsigned int count)
{
	memset(sg, 0, count * sizeof(*sg));
	sg_mark_end(scatter_checked(sg + count - 1));
}

KERNEL void sg_init_one(struct scatterlist *sg, const void *buf, unsigned int length)
{
	sg_init_table(sg, 1);
	sg_set_buf(sg, buf, length);
}

/* Whether `count` entries need more than one piece. If so, the first piece's last place is the link. */
static bool scatter_chains(unsigned int count)
{
	return count > SG_MAX_SINGLE_ALLOC;
}

KERNEL void sg_free_table(struct sg_table *table)
{
	struct scatterlist *piece, *next;

	ml_write(table, sizeof(*table));
	piece = table->orig_nents ? table->sgl : NULL;
	for (; piece; piece = next) {
		bool more = scatter_chains(table->orig_nents);

		next = more ? sg_chain_ptr(scatter_checked(&piece[SG_MAX_SINGLE_ALLOC - 1])) : NULL;
		table->orig_nents = more ? table->orig_nents - (SG_MAX_SINGLE_ALLOC - 1) : 0;
		kfree(piece);
	}
	table->sgl = NULL;
}

KERNEL int sg_alloc_table(struct sg_table *table, unsigned int count, gfp_t gfp)
{
	struct scatterlist *link = NULL;

	memset(table, 0, sizeof(*table));
	if (!count)
		return -EINVAL;
	table->orig_nents = count;
	for (unsigned int left = count;; left -= SG_MAX_SINGLE_ALLOC - 1) {
		unsigned int places = scatter_chains(left) ? SG_MAX_SINGLE_ALLOC : left;
		struct scatterlist *piece = ml_alloc(places * sizeof(*piece), gfp | __GFP_ZERO, "scatterlist");

		if (!piece) {
			sg_free_table(table);
			table->orig_nents = 0;
			return -ENOMEM;
		}
		if (link)
			__sg_chain(link, piece);
		else
			table->sgl = piece;
		link = &piece[places - 1];
		if (!scatter_chains(left))
			break;
	}
	sg_mark_end(link);
	table->nents = count;
	return 0;
}

/* How many of the pages, from the first, can share one entry. */
static unsigned int scatter_run(struct page **pages, unsigned int count, unsigned int limit)
{
	unsigned int run = 1;

	while (run < count && run < limit && page_to_pfn(pages[run]) == page_to_pfn(pages[0]) + run)
		run++;
	return run;
}

KERNEL int sg_alloc_table_from_pages_segment(struct sg_table *table, struct page **pages, unsigned int count,
					     unsigned int offset, unsigned long size, unsigned int max_segment,
					     gfp_t gfp)
{
	unsigned int limit = max_segment >> PAGE_SHIFT, entries = 0, run;
	struct scatterlist *sg;
	int err;

	if (WARN_ON(!limit))
		return -EINVAL;
	if (count)
		ml_read(pages, count * sizeof(*pages));
	for (unsigned int i = 0; i < count; i += scatter_run(pages + i, count - i, limit))
		entries++;
	err = sg_alloc_table(table, entries, gfp);
	if (err)
		return err;
	for (sg = table->sgl; sg; sg = sg_next(sg), pages += run, count -= run, offset = 0) {
		run = scatter_run(pages, count, limit);
		sg_set_page(sg, *pages, min_t(unsigned long, size, run * PAGE_SIZE - offset), offset);
		size -= sg->length;
	}
	return 0;
}

KERNEL void __sg_page_iter_start(struct sg_page_iter *iter, struct scatterlist *sg, unsigned int count,
				 unsigned long first_page)
{
	ml_check(iter, sizeof(*iter), true);
	*iter = (struct sg_page_iter){ .sg = sg, .sg_pgoffset = first_page, .__nents = count };
}

static bool scatter_advance(struct sg_page_iter *iter, bool dma)
{
	ml_check(iter, sizeof(*iter), true);
	iter->sg_pgoffset += iter->__pg_advance;
	iter->__pg_advance = 1;
	for (; iter->__nents && iter->sg; iter->__nents--, iter->sg = sg_next(iter->sg)) {
		struct scatterlist *sg = scatter_checked(iter->sg);
		unsigned long pages = DIV_ROUND_UP((unsigned long)sg->offset + (dma ? sg_dma_len(sg) : sg->length), PAGE_SIZE);

		if (iter->sg_pgoffset < pages)
			return true;
		iter->sg_pgoffset -= pages;
	}
	return false;
}

KERNEL bool __sg_page_iter_next(struct sg_page_iter *iter)
{
	return scatter_advance(iter, false);
}

KERNEL bool __sg_page_iter_dma_next(struct sg_dma_page_iter *iter)
{
	return scatter_advance(&iter->base, true);
}
