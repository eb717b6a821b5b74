/* RCU's read sections and grace periods. */
#include "runtime.h"
#include <linux/rcupdate.h>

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
