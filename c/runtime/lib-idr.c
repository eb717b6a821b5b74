/* Id allocators. An idr's writers bring their own lock, while an ida locks itself. idr_preload() is not modelled. */
#include "runtime.h"
#include <linux/idr.h>
#include "lib-trie.h"

KERNEL int idr_alloc_u32(struct idr *idr, void *ptr, u32 *id, unsigned long max, gfp_t gfp)
{
	struct ml_trie_stock stock = { .gfp = gfp };
	unsigned long from, index;
	bool found;

	ml_read(idr, sizeof(*idr));
	ml_check(id, sizeof(*id), true);
	if (max < idr->idr_base)
		return -ENOSPC;
	from = *id > idr->idr_base ? *id - idr->idr_base : 0;
	max = (max > U32_MAX ? U32_MAX : max) - idr->idr_base;
	do {
		index = from;
		found = ml_trie_next_free(&idr->idr_rt, &index, max);
		if (found)
			*id = index + idr->idr_base;
	} while (found && !ml_trie_set(&idr->idr_rt, index, ptr ?: XA_ZERO_ENTRY, &stock) &&
		 ml_trie_restock(&idr->idr_rt, &stock));
	return ml_trie_finish(&stock) ?: found ? 0 : -ENOSPC;
}

KERNEL int idr_alloc(struct idr *idr, void *ptr, int start, int end, gfp_t gfp)
{
	u32 id = start;

	if (WARN_ON(start < 0))
		return -EINVAL;
	return idr_alloc_u32(idr, ptr, &id, end > 0 ? end - 1 : INT_MAX, gfp) ?: (int)id;
}

KERNEL int idr_alloc_cyclic(struct idr *idr, void *ptr, int start, int end, gfp_t gfp)
{
	int id = -ENOSPC;

	ml_check(idr, sizeof(*idr), true);
	if ((int)idr->idr_next > start)
		id = idr_alloc(idr, ptr, idr->idr_next, end, gfp);
	if (id == -ENOSPC)
		id = idr_alloc(idr, ptr, start, end, gfp);
	if (id >= 0)
		idr->idr_next = id + 1U;
	return id;
}

static void *ids_entry(const struct idr *idr, unsigned long id)
{
	ml_read(idr, sizeof(*idr));
	return ml_trie_get(&idr->idr_rt, id - idr->idr_base);
}

KERNEL void *idr_find(const struct idr *idr, unsigned long id)
{
	return ml_trie_shown(ids_entry(idr, id));
}

KERNEL void *idr_remove(struct idr *idr, unsigned long id)
{
	void *old = ids_entry(idr, id);

	ml_trie_set(&idr->idr_rt, id - idr->idr_base, NULL, NULL);
	return ml_trie_shown(old);
}

KERNEL void *idr_replace(struct idr *idr, void *ptr, unsigned long id)
{
	/* Only a lone first entry that looks like a link needs a node, and Linux cannot fail here. */
	struct ml_trie_stock stock = { .gfp = GFP_NOWAIT | __GFP_NOFAIL };
	void *old = ids_entry(idr, id);

	if (!old)
		return ERR_PTR(-ENOENT);
	while (!ml_trie_set(&idr->idr_rt, id - idr->idr_base, ptr ?: XA_ZERO_ENTRY, &stock) &&
	       ml_trie_restock(&idr->idr_rt, &stock))
		;
	ml_trie_finish(&stock);
	return ml_trie_shown(old);
}

KERNEL void *idr_get_next_ul(struct idr *idr, unsigned long *id)
{
	unsigned long index;
	void *entry;

	ml_read(idr, sizeof(*idr));
	ml_check(id, sizeof(*id), true);
	index = *id > idr->idr_base ? *id - idr->idr_base : 0;
	entry = ml_trie_next(&idr->idr_rt, &index, ULONG_MAX, XA_PRESENT);
	if (entry)
		*id = index + idr->idr_base;
	return entry;
}

KERNEL void *idr_get_next(struct idr *idr, int *id)
{
	unsigned long wide;
	void *entry;

	ml_check(id, sizeof(*id), true);
	wide = *id;
	entry = idr_get_next_ul(idr, &wide);
	if (!entry || WARN_ON(wide > INT_MAX))
		return NULL;
	*id = wide;
	return entry;
}

KERNEL int idr_for_each(const struct idr *idr, int (*visit)(int id, void *entry, void *data), void *data)
{
	void *entry;
	int stop = 0;

	for (int id = 0; !stop && (entry = idr_get_next((struct idr *)idr, &id)); id += 1U)
		stop = visit(id, entry, data);
	return stop;
}

KERNEL void idr_destroy(struct idr *idr)
{
	ml_write(idr, sizeof(*idr));
	ml_trie_clear(&idr->idr_rt);
}

/* For idr_is_empty(). The rest of the radix tree's API is not modelled. */
KERNEL int radix_tree_tagged(const struct radix_tree_root *root, unsigned int tag)
{
	ml_check(root, sizeof(*root), false);
	return xa_marked(root, tag);
}

/* An ida's entries are values with a bit for each id. So its first 63 ids need no memory, as in Linux. */
#define IDS_PER_ENTRY BITS_PER_XA_VALUE

static unsigned long ids_taken(struct ida *ida, unsigned long id)
{
	return xa_to_value(ml_trie_get(&ida->xa, id / IDS_PER_ENTRY));
}

static unsigned long ids_bit(unsigned long id)
{
	return BIT(id % IDS_PER_ENTRY);
}

static bool ids_record(struct ida *ida, unsigned long id, unsigned long taken, struct ml_trie_stock *stock)
{
	return ml_trie_set(&ida->xa, id / IDS_PER_ENTRY, taken ? xa_mk_value(taken) : NULL, stock);
}

KERNEL int ida_alloc_range(struct ida *ida, unsigned int min, unsigned int max, gfp_t gfp)
{
	struct ml_trie_stock stock = { .gfp = gfp, .holds_xa_lock = true };
	unsigned long flags, id;

	if (max > INT_MAX)
		max = INT_MAX;
	ml_check(ida, sizeof(*ida), true);
	xa_lock_irqsave(&ida->xa, flags);
	do {
		for (id = min; id <= max && (ids_taken(ida, id) & ids_bit(id));)
			id++;
	} while (id <= max && !ids_record(ida, id, ids_taken(ida, id) | ids_bit(id), &stock) &&
		 ml_trie_restock(&ida->xa, &stock));
	xa_unlock_irqrestore(&ida->xa, flags);
	return ml_trie_finish(&stock) ?: id <= max ? (int)id : -ENOSPC;
}

KERNEL void ida_free(struct ida *ida, unsigned int id)
{
	unsigned long flags, taken;

	if (id > INT_MAX)
		return;
	ml_check(ida, sizeof(*ida), true);
	xa_lock_irqsave(&ida->xa, flags);
	taken = ids_taken(ida, id);
	if (!(taken & ids_bit(id)))
		ml_misuse("ida_free() of an id that is not allocated", "Each id is freed once, to the ida that gave it.");
	ids_record(ida, id, taken & ~ids_bit(id), NULL);
	xa_unlock_irqrestore(&ida->xa, flags);
}

KERNEL void ida_destroy(struct ida *ida)
{
	xa_destroy(&ida->xa);
}
