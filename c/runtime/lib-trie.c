/*
 * A 64-way trie with no one-child nodes, so a few pages at any address cost one leaf.
 * It needs memory when Linux does: for the first entry among 64 aligned indexes, except
 * that a lone entry at index 0 lives in xa_head itself, with its marks in xa_flags.
 */
#include "runtime.h"
#include <linux/slab.h>
#include "lib-trie.h"

#define TRIE_BITS 6
#define TRIE_SLOTS (1 << TRIE_BITS)

/* For whatever a reader may look at while a writer on another thread changes it. */
#define trie_load(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define trie_store(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELEASE)

struct trie_node {
	/* Fixed once the node can be reached. A slot spans 1 << shift indexes, so a leaf's shift is 0. */
	unsigned long first;
	unsigned int shift;
	/* A bit for each slot. Only leaves have marks. */
	u64 used, marks[XA_MAX_MARKS];
	/* Entries in a leaf, and xa_mk_node() of children elsewhere. */
	void *slots[TRIE_SLOTS];
};

/* The node that a link leads to, if any. Its first byte is enough to show that it is not freed. */
static struct trie_node *trie_follow(void *link)
{
	if (!xa_is_node(link))
		return NULL;
	ml_check(xa_to_node(link), 1, false);
	return (struct trie_node *)xa_to_node(link);
}

static void *trie_link_to(struct trie_node *node)
{
	return xa_mk_node((struct xa_node *)node);
}

static bool trie_covers(const struct trie_node *node, unsigned long index)
{
	return (index ^ node->first) >> node->shift < TRIE_SLOTS;
}

static unsigned int trie_slot(const struct trie_node *node, unsigned long index)
{
	return (index >> node->shift) % TRIE_SLOTS;
}

static struct trie_node *trie_leaf(void *link, unsigned long index)
{
	struct trie_node *node;

	while ((node = trie_follow(link)) && trie_covers(node, index)) {
		if (!node->shift)
			return node;
		link = trie_load(node->slots[trie_slot(node, index)]);
	}
	return NULL;
}

void *ml_trie_get(const struct xarray *xa, unsigned long index)
{
	void *head = trie_load(xa->xa_head);
	struct trie_node *leaf = trie_leaf(head, index);

	if (leaf)
		return trie_load(leaf->slots[index % TRIE_SLOTS]);
	return index || xa_is_node(head) ? NULL : head;
}

static void *trie_search(struct trie_node *node, unsigned long *index, unsigned long max, xa_mark_t filter)
{
	u64 candidates;

	if (!node)
		return NULL;
	candidates = node->shift || filter == XA_PRESENT ? trie_load(node->used) : trie_load(node->marks[filter]);
	if (trie_covers(node, *index))
		candidates &= ~0ULL << trie_slot(node, *index);
	else if (*index > node->first)
		return NULL;

	for (; candidates; candidates &= candidates - 1) {
		unsigned long slot = __builtin_ctzll(candidates), at = node->first + (slot << node->shift);
		void *entry = trie_load(node->slots[slot]);

		if (at > max)
			break;
		if (node->shift)
			entry = trie_search(trie_follow(entry), index, max, filter);
		else if ((entry = ml_trie_shown(entry)))
			*index = at;
		if (entry)
			return entry;
	}
	return NULL;
}

/* The first entry from *index to max that is no reservation. *index moves only if there is one. */
void *ml_trie_next(const struct xarray *xa, unsigned long *index, unsigned long max, xa_mark_t filter)
{
	void *head = trie_load(xa->xa_head);

	if (xa_is_node(head))
		return trie_search(trie_follow(head), index, max, filter);
	return !*index && (filter == XA_PRESENT || xa_marked(xa, filter)) ? ml_trie_shown(head) : NULL;
}

/* Moves *index up to the first unused index, and says whether that is within max, a 32-bit number. */
bool ml_trie_next_free(const struct xarray *xa, unsigned long *index, unsigned long max)
{
	while (*index <= max && ml_trie_get(xa, *index)) {
		struct trie_node *leaf = trie_leaf(xa->xa_head, *index);

		*index += leaf && leaf->used == ~0ULL ? TRIE_SLOTS - *index % TRIE_SLOTS : 1;
	}
	return *index <= max;
}

static bool trie_has_mark(struct trie_node *node, xa_mark_t mark)
{
	if (!node || !node->shift)
		return node && node->marks[mark];
	for (u64 rest = node->used; rest; rest &= rest - 1)
		if (trie_has_mark(trie_follow(node->slots[__builtin_ctzll(rest)]), mark))
			return true;
	return false;
}

/* An allocating array's first mark is not the driver's, and its flag stays as it was set up. */
static bool trie_mark_is_reserved(const struct xarray *xa, xa_mark_t mark)
{
	return mark == XA_FREE_MARK && (xa->xa_flags & XA_FLAGS_TRACK_FREE);
}

bool ml_trie_marked(const struct xarray *xa, unsigned long index, xa_mark_t mark)
{
	void *head = trie_load(xa->xa_head);
	struct trie_node *leaf = trie_leaf(head, index);

	if (leaf)
		return trie_load(leaf->marks[mark]) & BIT_ULL(index % TRIE_SLOTS);
	return !index && head && !xa_is_node(head) && xa_marked(xa, mark);
}

void ml_trie_mark(struct xarray *xa, unsigned long index, xa_mark_t mark, bool on)
{
	struct trie_node *leaf = trie_leaf(xa->xa_head, index);
	u64 bit = BIT_ULL(index % TRIE_SLOTS);

	if (trie_mark_is_reserved(xa, mark) || !ml_trie_get(xa, index))
		return;
	if (leaf)
		trie_store(leaf->marks[mark], on ? leaf->marks[mark] | bit : leaf->marks[mark] & ~bit);
	if (on || trie_has_mark(trie_follow(xa->xa_head), mark))
		xa->xa_flags |= XA_FLAGS_MARK(mark);
	else
		xa->xa_flags &= ~XA_FLAGS_MARK(mark);
}

static void trie_fill(struct trie_node *node, unsigned long index, void *content)
{
	unsigned int slot = trie_slot(node, index);

	trie_store(node->slots[slot], content);
	trie_store(node->used, content ? node->used | BIT_ULL(slot) : node->used & ~BIT_ULL(slot));
}

static bool trie_in_stock(struct ml_trie_stock *stock, int wanted)
{
	stock->wanted = wanted;
	return stock->count >= wanted;
}

static struct trie_node *trie_new(struct ml_trie_stock *stock, unsigned int shift, unsigned long index, void *content)
{
	struct trie_node *node = stock->nodes[--stock->count];

	node->shift = shift;
	node->first = (index >> shift & -TRIE_SLOTS) << shift;
	trie_fill(node, index, content);
	return node;
}

/* Puts `heir` in the place of `node`, which is freed only once no new reader can reach it. */
static void trie_retire(struct xarray *xa, struct trie_node *parent, struct trie_node *node, void *heir)
{
	if (parent)
		trie_fill(parent, node->first, heir);
	else
		trie_store(xa->xa_head, heir);
	ml_free_after_rcu(node);
}

static void trie_remove(struct xarray *xa, struct trie_node *parent, struct trie_node *node, unsigned long index)
{
	if (!node || !trie_covers(node, index))
		return;
	if (node->shift)
		trie_remove(xa, node, trie_follow(node->slots[trie_slot(node, index)]), index);
	else
		trie_fill(node, index, NULL);

	if (!node->used)
		trie_retire(xa, parent, node, NULL);
	else if (node->shift && __builtin_popcountll(node->used) == 1)
		trie_retire(xa, parent, node, node->slots[__builtin_ctzll(node->used)]);
}

static void trie_erase(struct xarray *xa, unsigned long index)
{
	struct trie_node *top;

	if (!ml_trie_get(xa, index))
		return;
	for (xa_mark_t mark = 0; mark < XA_MAX_MARKS; mark++)
		if (ml_trie_marked(xa, index, mark))
			ml_trie_mark(xa, index, mark, false);
	if (!xa_is_node(xa->xa_head)) {
		trie_store(xa->xa_head, NULL);
		return;
	}
	trie_remove(xa, NULL, trie_follow(xa->xa_head), index);
	top = trie_follow(xa->xa_head);
	if (top && !top->shift && !top->first && top->used == 1 && !xa_is_node(top->slots[0]))
		trie_retire(xa, NULL, top, top->slots[0]);
}

/* Moves the lone entry out of xa_head, into a leaf. */
static bool trie_sprout(struct xarray *xa, struct ml_trie_stock *stock)
{
	struct trie_node *leaf;

	if (!trie_in_stock(stock, 1))
		return false;
	leaf = trie_new(stock, 0, 0, xa->xa_head);
	for (xa_mark_t mark = 0; mark < XA_MAX_MARKS; mark++)
		leaf->marks[mark] = xa_marked(xa, mark) && !trie_mark_is_reserved(xa, mark);
	trie_store(xa->xa_head, trie_link_to(leaf));
	return true;
}

/* Stores an entry, or erases for NULL. False means that the stock is short, which it never is for an erase. */
bool ml_trie_set(struct xarray *xa, unsigned long index, void *entry, struct ml_trie_stock *stock)
{
	struct trie_node *parent = NULL, *node, *added;

	/* Between the caller's look and the change, so that writers with no lock collide. */
	ml_write(&xa->xa_head, sizeof(xa->xa_head));
	if (!entry) {
		trie_erase(xa, index);
		return true;
	}
	if (!xa_is_node(xa->xa_head)) {
		if (!index && !xa_is_node(entry)) {
			trie_store(xa->xa_head, entry);
			return true;
		}
		if (xa->xa_head && !trie_sprout(xa, stock))
			return false;
	}
	for (node = trie_follow(xa->xa_head); node && trie_covers(node, index);
	     node = trie_follow(node->slots[trie_slot(node, index)])) {
		if (!node->shift) {
			trie_fill(node, index, entry);
			return true;
		}
		parent = node;
	}

	if (!trie_in_stock(stock, node ? 2 : 1))
		return false;
	added = trie_new(stock, 0, index, entry);
	if (node) {
		/* Another subtree has the slot: fork at the highest digit in which the two differ. */
		unsigned int differs = 63 - __builtin_clzl(index ^ node->first);

		added = trie_new(stock, differs - differs % TRIE_BITS, index, trie_link_to(added));
		trie_fill(added, node->first, trie_link_to(node));
	}
	if (parent)
		trie_fill(parent, index, trie_link_to(added));
	else
		trie_store(xa->xa_head, trie_link_to(added));
	return true;
}

static void trie_set_locked(struct xarray *xa, bool locked)
{
	if (xa->xa_flags & XA_FLAGS_LOCK_IRQ)
		locked ? xa_lock_irq(xa) : xa_unlock_irq(xa);
	else if (xa->xa_flags & XA_FLAGS_LOCK_BH)
		locked ? xa_lock_bh(xa) : xa_unlock_bh(xa);
	else
		locked ? xa_lock(xa) : xa_unlock(xa);
}

/* Linux first tries without sleeping, and drops the lock only if that fails. It may always fail, so here it does. */
bool ml_trie_restock(struct xarray *xa, struct ml_trie_stock *stock)
{
	bool drop = stock->holds_xa_lock && gfpflags_allow_blocking(stock->gfp);

	if (drop)
		trie_set_locked(xa, false);
	while (stock->count < stock->wanted && !stock->failed) {
		struct trie_node *node = ml_alloc(sizeof(*node), stock->gfp | __GFP_ZERO, "xarray node");

		if (node)
			stock->nodes[stock->count++] = node;
		stock->failed = !node;
	}
	if (drop)
		trie_set_locked(xa, true);
	return !stock->failed;
}

int ml_trie_finish(struct ml_trie_stock *stock)
{
	while (stock->count)
		kfree(stock->nodes[--stock->count]);
	return stock->failed ? -ENOMEM : 0;
}

static void trie_free(struct trie_node *node)
{
	if (!node)
		return;
	for (u64 rest = node->shift ? node->used : 0; rest; rest &= rest - 1)
		trie_free(trie_follow(node->slots[__builtin_ctzll(rest)]));
	ml_free_after_rcu(node);
}

void ml_trie_clear(struct xarray *xa)
{
	void *head = xa->xa_head;

	trie_store(xa->xa_head, NULL);
	for (xa_mark_t mark = 0; mark < XA_MAX_MARKS; mark++)
		if (!trie_mark_is_reserved(xa, mark))
			xa->xa_flags &= ~XA_FLAGS_MARK(mark);
	trie_free(trie_follow(head));
}
