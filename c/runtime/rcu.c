/* RCU and SRCU: read sections, grace periods and callbacks. */
#include "runtime.h"
#include <linux/completion.h>
#include <linux/rcupdate.h>
#include <linux/srcu.h>

void BRIDGE(rcu_read)(bool entering);
bool BRIDGE(rcu_is_reading)(bool in_any_way);
void BRIDGE(synchronize_rcu)(void);
void BRIDGE(free_after_rcu)(u32 at);

/* The headers annotate read sections with these, which lock_acquire passes over. */
struct lockdep_map rcu_lock_map, rcu_bh_lock_map, rcu_sched_lock_map, rcu_callback_map;

KERNEL void __rcu_read_lock(void) { js_rcu_read(true); }
KERNEL void __rcu_read_unlock(void) { js_rcu_read(false); }
KERNEL void synchronize_rcu(void) { js_synchronize_rcu(); }
KERNEL void synchronize_rcu_expedited(void) { js_synchronize_rcu(); }
KERNEL int debug_lockdep_rcu_enabled(void) { return 1; }
KERNEL int rcu_read_lock_held(void) { return js_rcu_is_reading(false); }
KERNEL int rcu_read_lock_any_held(void) { return js_rcu_is_reading(true); }

void ml_free_after_rcu(void *p)
{
	if (!ZERO_OR_NULL_PTR(p))
		js_free_after_rcu(PTR(p));
}

/* With a head, older headers give its offset in place of the object. */
KERNEL_AS(kvfree_call_rcu, void, (struct rcu_head *head, void *object))
{
	if (!head) {
		might_sleep();
	} else {
		ml_write(head, sizeof(*head));
		if ((unsigned long)object < PAGE_SIZE)
			object = (void *)head - (unsigned long)object;
	}
	ml_free_after_rcu(object);
}

/* The callbacks that no grace period has been started for, the newest first, and how many have yet to end. */
static struct rcu_head *waiting_callbacks;
static int unfinished_callbacks, callbacks_lock;

static void rcu_callbacks(struct work_struct *work)
{
	struct rcu_head *newest, *oldest = NULL;

	ml_raw_lock(&callbacks_lock);
	newest = waiting_callbacks;
	waiting_callbacks = NULL;
	ml_raw_unlock(&callbacks_lock);
	js_synchronize_rcu();
	while (newest) {
		struct rcu_head *head = newest;

		ml_check(head, sizeof(*head), true);
		newest = head->next;
		head->next = oldest;
		oldest = head;
	}
	while (oldest) {
		struct rcu_head *head = oldest;

		ml_read(head, sizeof(*head));
		oldest = head->next;
		ml_preempt_add(SOFTIRQ_OFFSET);
		head->func(head);
		ml_preempt_add(-SOFTIRQ_OFFSET);
		__atomic_fetch_sub(&unfinished_callbacks, 1, __ATOMIC_SEQ_CST);
	}
}

static DECLARE_WORK(callback_work, rcu_callbacks);

KERNEL void call_rcu(struct rcu_head *head, rcu_callback_t callback)
{
	struct rcu_head *other;

	ml_write(head, sizeof(*head));
	head->func = callback;
	__atomic_fetch_add(&unfinished_callbacks, 1, __ATOMIC_SEQ_CST);
	ml_raw_lock(&callbacks_lock);
	for (other = waiting_callbacks; other && other != head;)
		other = other->next;
	if (!other) {
		head->next = waiting_callbacks;
		waiting_callbacks = head;
	}
	ml_raw_unlock(&callbacks_lock);
	if (other)
		ml_misuse("an rcu_head was queued twice", "It serves one call_rcu until its callback has begun.");
	ml_queue_system_work(&callback_work);
}

struct last_callback {
	struct rcu_head head;
	struct completion done;
};

static void end_barrier(struct rcu_head *head)
{
	complete(&container_of(head, struct last_callback, head)->done);
}

/* With no callback to wait for, it is no grace period. */
KERNEL void rcu_barrier(void)
{
	struct last_callback last;

	might_sleep();
	if (!__atomic_load_n(&unfinished_callbacks, __ATOMIC_SEQ_CST))
		return;
	init_completion(&last.done);
	call_rcu(&last.head, end_barrier);
	wait_for_completion(&last.done);
}

/* As in src/workers/c/rcu.ts. */
enum srcu_step { SRCU_ENTER, SRCU_LEAVE, SRCU_SYNCHRONIZE };

void BRIDGE(srcu)(enum srcu_step step, u32 map, u32 key, u32 name);

static void step_srcu(enum srcu_step step, struct srcu_struct *domain)
{
	u32 key = ml_class_of(&domain->dep_map);

	js_srcu(step, PTR(&domain->dep_map), key, PTR(domain->dep_map.name));
}

KERNEL int __init_srcu_struct(struct srcu_struct *domain, const char *name, struct lock_class_key *key)
{
	lockdep_init_map(&domain->dep_map, name, key, 0);
	return 0;
}

KERNEL void cleanup_srcu_struct(struct srcu_struct *domain)
{
	might_sleep();
	lockdep_init_map(&domain->dep_map, NULL, NULL, 0);
}

KERNEL int __srcu_read_lock(struct srcu_struct *domain) { return step_srcu(SRCU_ENTER, domain), 0; }
KERNEL void synchronize_srcu(struct srcu_struct *domain) { step_srcu(SRCU_SYNCHRONIZE, domain); }
KERNEL void synchronize_srcu_expedited(struct srcu_struct *domain) { step_srcu(SRCU_SYNCHRONIZE, domain); }

KERNEL void __srcu_read_unlock(struct srcu_struct *domain, int index)
{
	if (index)
		ml_misuse("srcu_read_unlock was given the wrong index", "It needs what srcu_read_lock returned.");
	step_srcu(SRCU_LEAVE, domain);
}
