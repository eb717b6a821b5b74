/* Lock-free lists. Each change has a scheduling point before its compare-and-swap, so two removers can collide. */
#include "runtime.h"
#include <linux/llist.h>

static struct llist_node *lockless_first(struct llist_head *head)
{
	ml_read(head, sizeof(*head));
	return __atomic_load_n(&head->first, __ATOMIC_ACQUIRE);
}

static bool lockless_swing(struct llist_head *head, struct llist_node *from, struct llist_node *to)
{
	ml_write(head, sizeof(*head));
	return __sync_bool_compare_and_swap(&head->first, from, to);
}

static struct llist_node **lockless_next(struct llist_node *node)
{
	ml_check(node, sizeof(*node), false);
	return &node->next;
}

/* Later headers have it inline. */
KERNEL_AS(llist_add_batch, bool, (struct llist_node *first, struct llist_node *last, struct llist_head *head))
{
	struct llist_node *old;

	do {
		old = lockless_first(head);
		*lockless_next(last) = old;
	} while (!lockless_swing(head, old, first));
	return !old;
}

KERNEL struct llist_node *llist_del_first(struct llist_head *head)
{
	struct llist_node *node;

	do
		node = lockless_first(head);
	while (node && !lockless_swing(head, node, *lockless_next(node)));
	return node;
}

KERNEL struct llist_node *llist_reverse_order(struct llist_node *rest)
{
	struct llist_node *reversed = NULL;

	while (rest) {
		swap(*lockless_next(rest), reversed);
		swap(rest, reversed);
	}
	return reversed;
}
