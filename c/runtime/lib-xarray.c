/* The xarray's normal API. Entries that span indexes, and the xas_ functions, are not modelled. */
#include "runtime.h"
#include "lib-trie.h"

#define XARR_STOCK(flags) { .gfp = (flags), .holds_xa_lock = true }

static void xarr_assert_locked(struct xarray *xa)
{
	ml_check(xa, sizeof(*xa), true);
	lockdep_assert_held(&xa->xa_lock);
}

static void xarr_lock(struct xarray *xa)
{
	ml_check(xa, sizeof(*xa), true);
	xa_lock(xa);
}

static void xarr_check_mark(xa_mark_t mark)
{
	if (mark > XA_MARK_MAX)
		ml_misuse("an xarray mark that does not exist", "The marks are XA_MARK_0, XA_MARK_1 and XA_MARK_2.");
}

static void *xarr_result(void *old, int err)
{
	return err ? xa_mk_internal(err) : ml_trie_shown(old);
}

KERNEL void *xa_load(struct xarray *xa, unsigned long index)
{
	void *entry;

	ml_read(&xa->xa_head, sizeof(xa->xa_head));
	rcu_read_lock();
	entry = ml_trie_get(xa, index);
	rcu_read_unlock();
	return ml_trie_shown(entry);
}

KERNEL void *xa_find(struct xarray *xa, unsigned long *index, unsigned long max, xa_mark_t filter)
{
	void *entry;

	ml_read(&xa->xa_head, sizeof(xa->xa_head));
	ml_check(index, sizeof(*index), true);
	if (filter != XA_PRESENT)
		xarr_check_mark(filter);
	rcu_read_lock();
	entry = ml_trie_next(xa, index, max, filter);
	rcu_read_unlock();
	return entry;
}

KERNEL void *xa_find_after(struct xarray *xa, unsigned long *index, unsigned long max, xa_mark_t filter)
{
	unsigned long next;
	void *entry;

	ml_check(index, sizeof(*index), true);
	next = *index + 1;
	entry = next ? xa_find(xa, &next, max, filter) : NULL;
	if (entry)
		*index = next;
	return entry;
}

KERNEL unsigned int xa_extract(struct xarray *xa, void **dst, unsigned long start, unsigned long max,
			       unsigned int n, xa_mark_t filter)
{
	unsigned int count = 0;
	void *entry;

	while (count < n && (entry = (count ? xa_find_after : xa_find)(xa, &start, max, filter))) {
		ml_check(&dst[count], sizeof(*dst), true);
		dst[count++] = entry;
	}
	return count;
}

KERNEL void *__xa_erase(struct xarray *xa, unsigned long index)
{
	void *old;

	xarr_assert_locked(xa);
	old = ml_trie_get(xa, index);
	ml_trie_set(xa, index, NULL, NULL);
	return ml_trie_shown(old);
}

KERNEL void *xa_erase(struct xarray *xa, unsigned long index)
{
	void *old;

	xarr_lock(xa);
	old = __xa_erase(xa, index);
	xa_unlock(xa);
	return old;
}

/* Stores if `expected` is NULL or points to what the index holds. *old gets what it held. */
static int xarr_exchange(struct xarray *xa, unsigned long index, void **expected, void *entry, gfp_t gfp, void **old)
{
	struct ml_trie_stock stock = XARR_STOCK(gfp);

	xarr_assert_locked(xa);
	if (WARN_ON(xa_is_advanced(entry)))
		return -EINVAL;
	do
		*old = ml_trie_get(xa, index);
	while ((!expected || *old == *expected) && !ml_trie_set(xa, index, entry, &stock) &&
	       ml_trie_restock(xa, &stock));
	return ml_trie_finish(&stock);
}

KERNEL void *__xa_store(struct xarray *xa, unsigned long index, void *entry, gfp_t gfp)
{
	void *old = NULL;
	int err;

	ml_check(xa, sizeof(*xa), true);
	/* In an allocating array only an erase gives an index back. */
	if (!entry && (xa->xa_flags & XA_FLAGS_TRACK_FREE))
		entry = XA_ZERO_ENTRY;
	err = xarr_exchange(xa, index, NULL, entry, gfp, &old);
	return xarr_result(old, err);
}

KERNEL void *xa_store(struct xarray *xa, unsigned long index, void *entry, gfp_t gfp)
{
	void *old;

	xarr_lock(xa);
	old = __xa_store(xa, index, entry, gfp);
	xa_unlock(xa);
	return old;
}

KERNEL void *__xa_cmpxchg(struct xarray *xa, unsigned long index, void *expected, void *entry, gfp_t gfp)
{
	void *old = NULL;
	int err = xarr_exchange(xa, index, &expected, entry, gfp, &old);

	return xarr_result(old, err);
}

KERNEL int __xa_insert(struct xarray *xa, unsigned long index, void *entry, gfp_t gfp)
{
	void *nothing = NULL, *old = NULL;

	return xarr_exchange(xa, index, &nothing, entry ?: XA_ZERO_ENTRY, gfp, &old) ?: old ? -EBUSY : 0;
}

KERNEL int __xa_alloc(struct xarray *xa, u32 *id, void *entry, struct xa_limit limit, gfp_t gfp)
{
	struct ml_trie_stock stock = XARR_STOCK(gfp);
	unsigned long index;
	bool found;

	xarr_assert_locked(xa);
	if (WARN_ON(xa_is_advanced(entry)) || WARN_ON(!(xa->xa_flags & XA_FLAGS_TRACK_FREE)))
		return -EINVAL;
	do {
		index = limit.min ?: !!(xa->xa_flags & XA_FLAGS_ZERO_BUSY);
		found = ml_trie_next_free(xa, &index, limit.max);
		if (!found)
			break;
		/* The id is often a field of the entry, and whoever finds the entry must see it. */
		ml_check(id, sizeof(*id), true);
		*id = index;
	} while (!ml_trie_set(xa, index, entry ?: XA_ZERO_ENTRY, &stock) && ml_trie_restock(xa, &stock));
	return ml_trie_finish(&stock) ?: found ? 0 : -EBUSY;
}

/* Returns 1 for the first id after the ids have wrapped. */
KERNEL int __xa_alloc_cyclic(struct xarray *xa, u32 *id, void *entry, struct xa_limit limit, u32 *next, gfp_t gfp)
{
	bool resumes, wrapped = false;
	int err;

	ml_check(next, sizeof(*next), true);
	resumes = *next > limit.min;
	err = __xa_alloc(xa, id, entry, resumes ? XA_LIMIT(*next, limit.max) : limit, gfp);
	if (err && resumes) {
		err = __xa_alloc(xa, id, entry, limit, gfp);
		wrapped = true;
	}
	if (err)
		return err;
	wrapped |= !!(xa->xa_flags & XA_FLAGS_ALLOC_WRAPPED);
	*next = *id + 1;
	xa->xa_flags = (xa->xa_flags & ~XA_FLAGS_ALLOC_WRAPPED) | (*next ? 0 : XA_FLAGS_ALLOC_WRAPPED);
	return wrapped;
}

static void xarr_mark(struct xarray *xa, unsigned long index, xa_mark_t mark, bool on)
{
	xarr_assert_locked(xa);
	xarr_check_mark(mark);
	ml_trie_mark(xa, index, mark, on);
}

KERNEL void __xa_set_mark(struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	xarr_mark(xa, index, mark, true);
}

KERNEL void __xa_clear_mark(struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	xarr_mark(xa, index, mark, false);
}

KERNEL void xa_set_mark(struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	xarr_lock(xa);
	__xa_set_mark(xa, index, mark);
	xa_unlock(xa);
}

KERNEL void xa_clear_mark(struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	xarr_lock(xa);
	__xa_clear_mark(xa, index, mark);
	xa_unlock(xa);
}

KERNEL bool xa_get_mark(struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	bool marked;

	ml_read(&xa->xa_head, sizeof(xa->xa_head));
	xarr_check_mark(mark);
	rcu_read_lock();
	marked = ml_trie_marked(xa, index, mark);
	rcu_read_unlock();
	return marked;
}

KERNEL void xa_destroy(struct xarray *xa)
{
	unsigned long flags;

	ml_check(xa, sizeof(*xa), true);
	xa_lock_irqsave(xa, flags);
	ml_trie_clear(xa);
	xa_unlock_irqrestore(xa, flags);
}
