/* Sorting and searching. */
#include "runtime.h"
#include <linux/bsearch.h>
#include <linux/list.h>
#include <linux/list_sort.h>
#include <linux/sort.h>

/* It has one of the two kinds of comparison, and at most one kind of swap. */
struct sorting {
	u8 *base;
	size_t size;
	cmp_func_t compare;
	swap_func_t exchange;
	cmp_r_func_t compare_r;
	swap_r_func_t exchange_r;
	const void *priv;
};

static bool sorting_above(const struct sorting *s, size_t i, size_t j)
{
	const void *a = s->base + i * s->size, *b = s->base + j * s->size;

	return (s->compare ? s->compare(a, b) : s->compare_r(a, b, s->priv)) > 0;
}

static void sorting_exchange(const struct sorting *s, size_t i, size_t j)
{
	u8 *a = s->base + i * s->size, *b = s->base + j * s->size;

	if (s->exchange)
		return s->exchange(a, b, s->size);
	if (s->exchange_r)
		return s->exchange_r(a, b, s->size, s->priv);
	ml_check(a, s->size, true);
	ml_check(b, s->size, true);
	for (size_t k = 0; k < s->size; k++)
		swap(a[k], b[k]);
}

/* Shell's sort, which needs no memory and, like Linux's sort(), is not stable. */
static void sorting_run(const struct sorting *s, size_t count)
{
	for (size_t gap = s->size ? count / 2 : 0; gap; gap = gap == 2 ? 1 : gap * 5 / 11)
		for (size_t next = gap; next < count; next++)
			for (size_t i = next; i >= gap && sorting_above(s, i - gap, i); i -= gap)
				sorting_exchange(s, i - gap, i);
}

KERNEL void sort(void *base, size_t count, size_t size, cmp_func_t compare, swap_func_t exchange)
{
	sorting_run(&(struct sorting){ base, size, .compare = compare, .exchange = exchange }, count);
}

KERNEL void sort_r(void *base, size_t count, size_t size, cmp_r_func_t compare, swap_r_func_t exchange,
		   const void *priv)
{
	sorting_run(&(struct sorting){ base, size, .compare_r = compare, .exchange_r = exchange, .priv = priv }, count);
}

KERNEL void *bsearch(const void *key, const void *base, size_t count, size_t size, cmp_func_t compare)
{
	return __inline_bsearch(key, base, count, size, compare);
}

static struct list_head *sorting_link(struct list_head *link)
{
	ml_check(link, sizeof(*link), true);
	return link;
}

/* Sorts in place the `count` items that follow `before`, and returns the last of them. Equals keep their order. */
static struct list_head *sorting_merge(struct list_head *before, size_t count, list_cmp_func_t compare, void *priv)
{
	struct list_head *middle, *after, *left;

	if (count == 1)
		return sorting_link(before)->next;
	middle = sorting_merge(before, count / 2, compare, priv);
	after = sorting_link(sorting_merge(middle, count - count / 2, compare, priv))->next;
	for (left = before->next; left != sorting_link(middle)->next && middle->next != after;) {
		struct list_head *right = middle->next;

		if (compare(priv, left, right) > 0)
			list_move_tail(sorting_link(right), sorting_link(left));
		else
			left = sorting_link(left)->next;
	}
	return sorting_link(after)->prev;
}

KERNEL void list_sort(void *priv, struct list_head *head, list_cmp_func_t compare)
{
	size_t count = 0;

	ml_write(head, sizeof(*head));
	for (struct list_head *link = head; link->next != head; link = link->next, count++)
		if (sorting_link(link->next)->prev != link)
			ml_misuse("list_sort() of a corrupt list", "An item is on one list at a time, and one lock covers the list.");
	if (count)
		sorting_merge(head, count, compare, priv);
}
