#include <linux/interval_tree.h>
#include <linux/interval_tree_generic.h>
#include "model.h"

#define NODES 48

/* The headers' own interval tree, which reaches the runtime by the augmented rbtree's functions. */
#define START(node) ((node)->start)
#define LAST(node) ((node)->last)
INTERVAL_TREE_DEFINE(struct interval_tree_node, rb, unsigned long, __subtree_last, START, LAST, static, defined)

struct tree_ops {
	void (*insert)(struct interval_tree_node *, struct rb_root_cached *);
	void (*remove)(struct interval_tree_node *, struct rb_root_cached *);
	struct interval_tree_node *(*first)(struct rb_root_cached *, unsigned long, unsigned long);
	struct interval_tree_node *(*next)(struct interval_tree_node *, unsigned long, unsigned long);
};

static bool starts_before(struct rb_node *a, const struct rb_node *b)
{
	return rb_entry(a, struct interval_tree_node, rb)->start < rb_entry(b, struct interval_tree_node, rb)->start;
}

static void plain_insert(struct interval_tree_node *node, struct rb_root_cached *root)
{
	rb_add_cached(&node->rb, root, starts_before);
}

static void plain_remove(struct interval_tree_node *node, struct rb_root_cached *root)
{
	struct rb_node stand_in;

	rb_replace_node_cached(&node->rb, &stand_in, root);
	rb_erase_cached(&stand_in, root);
}

static int black_height(struct rb_node *node, struct rb_node *parent)
{
	int height;

	if (!node)
		return 0;
	EXPECT(rb_parent(node) == parent);
	EXPECT(rb_is_black(node) || (parent && rb_is_black(parent)));
	height = black_height(node->rb_left, node);
	EXPECT(height == black_height(node->rb_right, node));
	return height + rb_is_black(node);
}

static void check_order(struct rb_root_cached *root, struct interval_tree_node **sorted, int count)
{
	struct rb_node *up = rb_first(&root->rb_root), *down = rb_last(&root->rb_root);

	black_height(root->rb_root.rb_node, NULL);
	EXPECT(up == rb_first_cached(root));
	for (int i = 0; i < count; i++, up = rb_next(up), down = rb_prev(down))
		EXPECT(up == &sorted[i]->rb && down == &sorted[count - 1 - i]->rb);
	EXPECT(!up && !down);
}

static void check_query(const struct tree_ops *ops, struct rb_root_cached *root, struct interval_tree_node **sorted,
			int count)
{
	unsigned long start = below(130), last = start + below(12);
	struct interval_tree_node *found = ops->first(root, start, last);

	for (int i = 0; i < count; i++) {
		if (sorted[i]->start > last || sorted[i]->last < start)
			continue;
		EXPECT(found == sorted[i]);
		found = ops->next(found, start, last);
	}
	EXPECT(!found);
}

static void exercise(const struct tree_ops *ops)
{
	struct interval_tree_node *sorted[NODES], *node, *next;
	struct rb_root_cached root = RB_ROOT_CACHED;
	int count = 0, at;

	for (int step = 0; step < 600; step++) {
		/* The tree swells and drains by turns. */
		if (!count || (count < NODES && below(4) < (step / 120 % 2 ? 1 : 3))) {
			node = kzalloc(sizeof(*node), SURELY);
			node->start = below(100);
			node->last = node->start + below(below(4) ? 4 : 30);
			for (at = count++; at && sorted[at - 1]->start > node->start; at--)
				sorted[at] = sorted[at - 1];
			sorted[at] = node;
			ops->insert(node, &root);
		} else {
			at = below(count--);
			ops->remove(sorted[at], &root);
			kfree(sorted[at]);
			memmove(&sorted[at], &sorted[at + 1], (count - at) * sizeof(*sorted));
		}
		check_order(&root, sorted, count);
		if (ops->first)
			check_query(ops, &root, sorted, count);
	}
	rbtree_postorder_for_each_entry_safe(node, next, &root.rb_root, rb) {
		kfree(node);
		count--;
	}
	EXPECT(!count);
}

void test_trees(void)
{
	exercise(&(struct tree_ops){ plain_insert, plain_remove });
	exercise(&(struct tree_ops){ defined_insert, defined_remove, defined_iter_first, defined_iter_next });
	exercise(&(struct tree_ops){ interval_tree_insert, interval_tree_remove, interval_tree_iter_first,
				     interval_tree_iter_next });
}
