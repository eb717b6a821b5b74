/* The ready-made interval tree: an rbtree sorted by start, whose nodes know the highest end beneath them. */
#include "runtime.h"
#include <linux/interval_tree.h>
#include "lib-rbtree.h"

static struct interval_tree_node *itree_node(struct rb_node *rb)
{
	struct interval_tree_node *node = rb_entry(rb, struct interval_tree_node, rb);

	ml_check(node, sizeof(*node), false);
	return node;
}

static unsigned long itree_reach(struct rb_node *rb, unsigned long at_least)
{
	return rb && itree_node(rb)->__subtree_last > at_least ? itree_node(rb)->__subtree_last : at_least;
}

static void itree_refresh(struct rb_node *rb)
{
	struct interval_tree_node *node = itree_node(rb);

	node->__subtree_last = itree_reach(rb->rb_left, itree_reach(rb->rb_right, node->last));
}

static void itree_rotated(struct rb_node *sunk, struct rb_node *risen)
{
	itree_refresh(sunk);
	itree_refresh(risen);
}

KERNEL void interval_tree_insert(struct interval_tree_node *node, struct rb_root_cached *root)
{
	struct rb_node **link = &root->rb_root.rb_node, *parent = NULL;
	bool lowest = true;
	int steps = 0;

	ml_read(root, sizeof(*root));
	ml_check(node, sizeof(*node), true);
	for (; *link; ml_rb_step(&steps)) {
		struct interval_tree_node *above = itree_node(parent = *link);
		bool before = node->start < above->start;

		above->__subtree_last = itree_reach(parent, node->last);
		link = before ? &parent->rb_left : &parent->rb_right;
		lowest &= before;
	}
	ml_write(link, sizeof(*link));
	node->__subtree_last = node->last;
	rb_link_node(&node->rb, parent, link);
	if (lowest)
		root->rb_leftmost = &node->rb;
	__rb_insert_augmented(&node->rb, &root->rb_root, itree_rotated);
}

KERNEL void interval_tree_remove(struct interval_tree_node *node, struct rb_root_cached *root)
{
	ml_check(root, sizeof(*root), true);
	if (root->rb_leftmost == &node->rb)
		root->rb_leftmost = rb_next(&node->rb);
	ml_rb_erase(&node->rb, &root->rb_root, itree_rotated, itree_refresh);
}

static bool itree_overlaps(struct interval_tree_node *node, unsigned long start, unsigned long last)
{
	return node->start <= last && node->last >= start;
}

/* The lowest node at or under `rb` that overlaps the range. */
static struct interval_tree_node *itree_search(struct rb_node *rb, unsigned long start, unsigned long last,
					       int depth)
{
	struct interval_tree_node *node, *found;

	if (!rb || (node = itree_node(rb))->__subtree_last < start)
		return NULL;
	ml_rb_step(&depth);
	found = itree_search(rb->rb_left, start, last, depth);
	if (found || node->start > last)
		return found;
	return itree_overlaps(node, start, last) ? node : itree_search(rb->rb_right, start, last, depth);
}

KERNEL struct interval_tree_node *interval_tree_iter_first(struct rb_root_cached *root, unsigned long start,
							   unsigned long last)
{
	ml_read(root, sizeof(*root));
	return itree_search(root->rb_root.rb_node, start, last, 0);
}

KERNEL struct interval_tree_node *interval_tree_iter_next(struct interval_tree_node *node, unsigned long start,
							  unsigned long last)
{
	struct interval_tree_node *found;
	struct rb_node *rb = &node->rb;
	int steps = 0;

	ml_read(node, sizeof(*node));
	found = itree_search(rb->rb_right, start, last, 0);
	for (; !found && rb_parent(rb); rb = rb_parent(rb)) {
		struct interval_tree_node *above = itree_node(rb_parent(rb));

		ml_rb_step(&steps);
		if (above->rb.rb_right == rb)
			continue;
		if (above->start > last)
			break;
		found = itree_overlaps(above, start, last) ? above : itree_search(above->rb.rb_right, start, last, 0);
	}
	return found;
}
