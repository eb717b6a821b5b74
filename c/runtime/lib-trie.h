/*
 * What xarrays, idrs and idas keep their entries in. Readers need RCU or the writers' lock.
 * Entries come and go raw: a reserved index holds XA_ZERO_ENTRY.
 */
#pragma once
#include <linux/xarray.h>

/*
 * The spare nodes of one change, which goes like this:
 *
 *	do
 *		look at the array, and decide;
 *	while (!ml_trie_set(xa, index, entry, &stock) && ml_trie_restock(xa, &stock));
 *	err = ml_trie_finish(&stock);
 */
struct ml_trie_stock {
	gfp_t gfp;
	bool holds_xa_lock; /* which is dropped around an allocation that may sleep */
	bool failed;
	int wanted, count;
	struct trie_node *nodes[2];
};

void *ml_trie_get(const struct xarray *xa, unsigned long index);
void *ml_trie_next(const struct xarray *xa, unsigned long *index, unsigned long max, xa_mark_t filter);
bool ml_trie_next_free(const struct xarray *xa, unsigned long *index, unsigned long max);
bool ml_trie_set(struct xarray *xa, unsigned long index, void *entry, struct ml_trie_stock *stock);
bool ml_trie_restock(struct xarray *xa, struct ml_trie_stock *stock);
int ml_trie_finish(struct ml_trie_stock *stock);
bool ml_trie_marked(const struct xarray *xa, unsigned long index, xa_mark_t mark);
void ml_trie_mark(struct xarray *xa, unsigned long index, xa_mark_t mark, bool on);
void ml_trie_clear(struct xarray *xa);

/* An entry as the driver sees it. */
static inline void *ml_trie_shown(void *entry)
{
	return xa_is_zero(entry) ? NULL : entry;
}
