/* The machine must hear that a task is about to sleep, since nothing else may sleep from then on. */
#pragma once
#include_next <linux/sched.h>

void ml_set_state(unsigned int state, const spinlock_t *lock);
void ml_annotate_sleep(void);

#undef set_current_state
#undef __set_current_state
#undef sched_annotate_sleep
#define set_current_state(state) ml_set_state(state, NULL)
#define __set_current_state(state) ml_set_state(state, NULL)
#define sched_annotate_sleep() ml_annotate_sleep()
