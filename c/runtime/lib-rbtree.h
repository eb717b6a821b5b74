/* What the interval tree needs of the red-black tree. */
#pragma once
#include <linux/rbtree_augmented.h>

/* Told of each rotation once it is done: `risen` now stands where `sunk` stood. */
typedef void (*ml_rb_rotated)(struct rb_node *sunk, struct rb_node *risen);

struct rb_node *ml_rb_checked(const struct rb_node *node);
void ml_rb_step(int *steps);
void ml_rb_erase(struct rb_node *node, struct rb_root *root, ml_rb_rotated rotated,
		 void (*refresh)(struct rb_node *node));
