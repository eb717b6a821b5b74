/* __wake_up has not always had a result, and WebAssembly checks that. */
#pragma once
#include_next <linux/wait.h>

int ml_wake_up(struct wait_queue_head *queue, unsigned int mode, int most, void *key);

#define __wake_up ml_wake_up
