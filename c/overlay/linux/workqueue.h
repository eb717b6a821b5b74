/* An item's state and its timer are the machine's. The queues that one line allocates are one lockdep class. */
#pragma once
#include_next <linux/workqueue.h>

void ml_init_work(struct work_struct *work);
void ml_destroy_work(struct work_struct *work);
bool ml_work_pending(const struct work_struct *work);
struct workqueue_struct *ml_alloc_workqueue(struct lock_class_key *key, const char *name, unsigned int flags, int most, ...);

#undef work_pending
#undef alloc_workqueue
#undef __INIT_DELAYED_WORK
#undef __INIT_DELAYED_WORK_ONSTACK
#define work_pending(work) ml_work_pending(work)
#define alloc_workqueue(...) ({ static struct lock_class_key ml_key; ml_alloc_workqueue(&ml_key, __VA_ARGS__); })
#define __init_work(work, on_stack) ml_init_work(work)
#define __INIT_DELAYED_WORK(delayed, function, flags) INIT_WORK(&(delayed)->work, function)
#define __INIT_DELAYED_WORK_ONSTACK __INIT_DELAYED_WORK
#define destroy_work_on_stack(work) ml_destroy_work(work)
#define destroy_delayed_work_on_stack(delayed) ml_destroy_work(&(delayed)->work)
