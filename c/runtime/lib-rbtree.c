/* Red-black trees. The nodes are the driver's memory, so each is checked whenever it is touched. */
#include "runtime.h"
#include "lib-rbtree.h"

enum { RBT_LEFT, RBT_RIGHT };

/* No tree that fits in memory is this deep. */
#define RBT_MAX_DEPTH 128

static void rbt_corrupt(const char *title)
{
	ml_misuse(title, "A node is added once and erased once, and one lock covers every change to its tree.");
}

/* Counts one step of a walk up or down, so that a loop in the links is a finding and no hang. */
void ml_rb_step(int *steps)
{
	if (++*steps > RBT_MAX_DEPTH)
		rbt_corrupt("the links of an rbtree form a loop");
}

struct rb_node *ml_rb_checked(const struct rb_node *node)
{
	ml_check(node, sizeof(*node), false);
	return (struct rb_node *)node;
}

static struct rb_node **rbt_link(const struct rb_node *node, int side)
{
	struct rb_node *checked = ml_rb_checked(node);

	return side == RBT_RIGHT ? &checked->rb_right : &checked->rb_left;
}

static struct rb_node *rbt_child(const struct rb_node *node, int side)
{
	return *rbt_link(node, side);
}

static struct rb_node *rbt_parent(const struct rb_node *node)
{
	return rb_parent(ml_rb_checked(node));
}

static int rbt_side(const struct rb_node *parent, const struct rb_node *child)
{
	return rbt_child(parent, RBT_LEFT) == child ? RBT_LEFT : RBT_RIGHT;
}

static bool rbt_red(const struct rb_node *node)
{
	return node && rb_is_red(ml_rb_checked(node));
}

static void rbt_paint(struct rb_node *node, int colour)
{
	rb_set_parent_color(node, rbt_parent(node), colour);
}

static void rbt_attach(struct rb_node *parent, int side, struct rb_node *child)
{
	WRITE_ONCE(*rbt_link(parent, side), child);
	if (child)
		rb_set_parent(ml_rb_checked(child), parent);
}

/* Hangs `heir`, which may be NULL, where `node` hangs. `node` keeps its own links. */
static void rbt_supplant(struct rb_node *node, struct rb_node *heir, struct rb_root *root)
{
	struct rb_node *parent = rbt_parent(node);
	struct rb_node **link = parent ? rbt_link(parent, rbt_side(parent, node)) : &root->rb_node;

	if (*link != node && *link != heir)
		rbt_corrupt("an rbtree node is not in the tree that it is taken from");
	if (heir)
		rb_set_parent(ml_rb_checked(heir), parent);
	__atomic_store_n(link, heir, __ATOMIC_RELEASE);
}

/* Lifts the child on `side` above `node`, and returns it. */
static struct rb_node *rbt_lift(struct rb_node *node, int side, struct rb_root *root, ml_rb_rotated rotated)
{
	struct rb_node *child = rbt_child(node, side);

	rbt_attach(node, side, rbt_child(child, !side));
	rbt_supplant(node, child, root);
	rbt_attach(child, !side, node);
	if (rotated)
		rotated(node, child);
	return child;
}

static struct rb_node *rbt_outermost(struct rb_node *node, int side)
{
	int steps = 0;

	for (; node && rbt_child(node, side); ml_rb_step(&steps))
		node = rbt_child(node, side);
	return node;
}

KERNEL void __rb_insert_augmented(struct rb_node *node, struct rb_root *root, ml_rb_rotated rotated)
{
	struct rb_node *parent;
	int steps = 0;

	ml_write(root, sizeof(*root));
	for (; rbt_red(parent = rbt_parent(node)); ml_rb_step(&steps)) {
		struct rb_node *elder = rbt_parent(parent);
		int side = rbt_side(elder, parent);
		struct rb_node *uncle = rbt_child(elder, !side);

		if (!steps)
			ml_write(parent, sizeof(*parent));
		rbt_paint(elder, RB_RED);
		if (!rbt_red(uncle)) {
			if (rbt_side(parent, node) != side)
				rbt_lift(parent, !side, root, rotated);
			rbt_paint(rbt_lift(elder, side, root, rotated), RB_BLACK);
			return;
		}
		rbt_paint(parent, RB_BLACK);
		rbt_paint(uncle, RB_BLACK);
		node = elder;
	}
	if (!parent)
		rbt_paint(node, RB_BLACK);
}

KERNEL void rb_insert_color(struct rb_node *node, struct rb_root *root)
{
	__rb_insert_augmented(node, root, NULL);
}

/* A black leaf has gone from under `parent`, so the paths through its empty side are one black node short. */
KERNEL void __rb_erase_color(struct rb_node *parent, struct rb_root *root, ml_rb_rotated rotated)
{
	struct rb_node *lacking = NULL;
	int steps = 0;

	ml_write(root, sizeof(*root));
	for (; parent && !rbt_red(lacking); ml_rb_step(&steps)) {
		int far = !rbt_side(parent, lacking);
		struct rb_node *sibling;

		if (rbt_red(rbt_child(parent, far))) {
			rbt_paint(rbt_lift(parent, far, root, rotated), RB_BLACK);
			rbt_paint(parent, RB_RED);
		}
		sibling = rbt_child(parent, far);
		if (rbt_red(rbt_child(sibling, far)) || rbt_red(rbt_child(sibling, !far))) {
			if (!rbt_red(rbt_child(sibling, far)))
				rbt_lift(sibling, !far, root, rotated);
			sibling = rbt_lift(parent, far, root, rotated);
			rbt_paint(sibling, rb_color(parent));
			rbt_paint(parent, RB_BLACK);
			rbt_paint(rbt_child(sibling, far), RB_BLACK);
			return;
		}
		rbt_paint(sibling, RB_RED);
		lacking = parent;
		parent = rbt_parent(parent);
	}
	rbt_paint(lacking, RB_BLACK);
}

/* Puts `heir` in the place of `node`, with its colour and its children. */
static void rbt_inherit(struct rb_node *node, struct rb_node *heir, struct rb_root *root)
{
	rbt_attach(heir, RBT_LEFT, rbt_child(node, RBT_LEFT));
	rbt_attach(heir, RBT_RIGHT, rbt_child(node, RBT_RIGHT));
	rbt_paint(heir, rb_color(node));
	rbt_supplant(node, heir, root);
}

/* `refresh` is called, from the bottom up, on each node that has lost a descendant. */
void ml_rb_erase(struct rb_node *node, struct rb_root *root, ml_rb_rotated rotated,
		 void (*refresh)(struct rb_node *node))
{
	struct rb_node *spliced = node, *orphan, *parent;
	bool lost_black;
	int steps = 0;

	ml_read(root, sizeof(*root));
	if (rbt_child(node, RBT_LEFT) && rbt_child(node, RBT_RIGHT))
		spliced = rbt_outermost(node->rb_right, RBT_LEFT);
	orphan = spliced->rb_left ?: spliced->rb_right;
	parent = rbt_parent(spliced);
	lost_black = !rbt_red(spliced);
	/* Linux comes to no harm from erasing a cleared node that has no children. */
	if (parent == spliced && !orphan)
		return;

	ml_write(root, sizeof(*root));
	rbt_supplant(spliced, orphan, root);
	if (spliced != node) {
		rbt_inherit(node, spliced, root);
		if (parent == node)
			parent = spliced;
	}
	for (struct rb_node *above = parent; refresh && above; above = rbt_parent(above)) {
		ml_rb_step(&steps);
		refresh(above);
	}
	if (orphan)
		rbt_paint(orphan, RB_BLACK);
	else if (lost_black && parent)
		__rb_erase_color(parent, root, rotated);
}

KERNEL void rb_erase(struct rb_node *node, struct rb_root *root)
{
	ml_rb_erase(node, root, NULL, NULL);
}

KERNEL void rb_replace_node(struct rb_node *victim, struct rb_node *new, struct rb_root *root)
{
	ml_write(root, sizeof(*root));
	rbt_inherit(victim, new, root);
}

KERNEL void rb_replace_node_rcu(struct rb_node *victim, struct rb_node *new, struct rb_root *root)
{
	rb_replace_node(victim, new, root);
}

static struct rb_node *rbt_top(const struct rb_root *root)
{
	ml_read(root, sizeof(*root));
	return root->rb_node;
}

/* Later headers have these two inline. */
KERNEL_AS(rb_first, struct rb_node *, (const struct rb_root *root))
{
	return rbt_outermost(rbt_top(root), RBT_LEFT);
}

KERNEL_AS(rb_last, struct rb_node *, (const struct rb_root *root))
{
	return rbt_outermost(rbt_top(root), RBT_RIGHT);
}

static struct rb_node *rbt_neighbour(const struct rb_node *node, int side)
{
	struct rb_node *parent;
	int steps = 0;

	ml_read(node, sizeof(*node));
	if (RB_EMPTY_NODE(node))
		return NULL;
	if (rbt_child(node, side))
		return rbt_outermost(rbt_child(node, side), !side);
	for (; (parent = rbt_parent(node)) && rbt_child(parent, side) == node; ml_rb_step(&steps))
		node = parent;
	return parent;
}

KERNEL struct rb_node *rb_next(const struct rb_node *node)
{
	return rbt_neighbour(node, RBT_RIGHT);
}

KERNEL struct rb_node *rb_prev(const struct rb_node *node)
{
	return rbt_neighbour(node, RBT_LEFT);
}

static struct rb_node *rbt_first_leaf(struct rb_node *node)
{
	struct rb_node *leaf = NULL;
	int steps = 0;

	for (; node; node = rbt_child(leaf, RBT_LEFT) ?: leaf->rb_right) {
		ml_rb_step(&steps);
		leaf = node;
	}
	return leaf;
}

KERNEL struct rb_node *rb_first_postorder(const struct rb_root *root)
{
	return rbt_first_leaf(rbt_top(root));
}

/* The caller may have freed every node that came before, so this follows no link to one. */
KERNEL struct rb_node *rb_next_postorder(const struct rb_node *node)
{
	struct rb_node *parent;

	if (!node)
		return NULL;
	ml_read(node, sizeof(*node));
	parent = rb_parent(node);
	if (!parent || rbt_side(parent, node) == RBT_RIGHT)
		return parent;
	return rbt_first_leaf(parent->rb_right) ?: parent;
}
