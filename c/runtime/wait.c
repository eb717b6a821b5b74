/* Sleeping and waking. The headers' macros and inlines work on a queue's own lock and list, so those are real. */
#include "runtime.h"
#include <linux/completion.h>
#include <linux/sched/signal.h>
#include <linux/wait_bit.h>

/* As in src/workers/c/waits.ts. */
enum completion_step { COMPLETE, COMPLETE_ALL, REINIT, TRY_WAIT, IS_DONE };

void BRIDGE(prepare_wait)(bool prepared, u32 key, u32 name);
double BRIDGE(schedule)(u32 state, bool killable, double milliseconds);
void BRIDGE(wake_task)(u32 actor);
bool BRIDGE(completion)(u32 at, enum completion_step step);
double BRIDGE(await_completion)(u32 at, bool killable, double milliseconds);
void BRIDGE(forget_object)(u32 at);

double ml_milliseconds(unsigned long timeout)
{
	return timeout >= MAX_JIFFY_OFFSET ? __builtin_inf() : timeout * 1000.0 / HZ;
}

static long jiffies_left(double milliseconds, long timeout)
{
	return milliseconds == __builtin_inf() ? timeout : min_t(long, timeout, __builtin_ceil(milliseconds * HZ / 1000));
}

static bool is_killable(unsigned int state)
{
	return state & (TASK_INTERRUPTIBLE | TASK_WAKEKILL);
}

/* Findings call the wait after that lock, if there is one. */
void ml_set_state(unsigned int state, const spinlock_t *lock)
{
	__atomic_store_n(&ml_thread()->task.__state, state, __ATOMIC_SEQ_CST);
	js_prepare_wait(state != TASK_RUNNING, lock ? ml_class_of(&lock->dep_map) : 0, lock ? PTR(lock->dep_map.name) : 0);
}

void ml_annotate_sleep(void)
{
	js_prepare_wait(false, 0, 0);
}

/* Unlike a sleep, being pre-empted leaves the task's state alone, so it may come between preparing a wait and the wait. */
void ml_might_resched(void)
{
	ml_annotate_sleep();
	__might_sleep(NULL, 0);
	if (__atomic_load_n(&ml_thread()->task.__state, __ATOMIC_SEQ_CST) != TASK_RUNNING)
		js_prepare_wait(true, 0, 0);
}

KERNEL long schedule_timeout(long timeout)
{
	unsigned int *state = &ml_thread()->task.__state;
	double left;

	if (timeout < 0)
		ml_misuse("schedule_timeout was given a negative time", "Linux complains, and does not sleep.");
	left = js_schedule(PTR(state), is_killable(*state), ml_milliseconds(timeout));
	ml_set_state(TASK_RUNNING, NULL);
	return jiffies_left(left, timeout);
}

KERNEL void schedule(void) { schedule_timeout(MAX_SCHEDULE_TIMEOUT); }
KERNEL void io_schedule(void) { schedule(); }
KERNEL long io_schedule_timeout(long timeout) { return schedule_timeout(timeout); }

#define SLEEP_IN(name, state) \
	KERNEL long schedule_timeout_##name(long timeout) { return ml_set_state(state, NULL), schedule_timeout(timeout); }
SLEEP_IN(interruptible, TASK_INTERRUPTIBLE)
SLEEP_IN(killable, TASK_KILLABLE)
SLEEP_IN(uninterruptible, TASK_UNINTERRUPTIBLE)
SLEEP_IN(idle, TASK_IDLE)

KERNEL int wake_up_state(struct task_struct *task, unsigned int mode)
{
	unsigned int state;

	ml_write(&task->__state, sizeof(state));
	if ((unsigned long)task - ML_STACKS >= ML_HEAP - ML_STACKS)
		ml_unmodelled("waking a task that was not current");
	state = __atomic_load_n(&task->__state, __ATOMIC_SEQ_CST);
	do {
		if (!(state & mode))
			return 0;
	} while (!__atomic_compare_exchange_n(&task->__state, &state, TASK_RUNNING, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST));
	js_wake_task((PTR(task) - ML_STACKS) / ML_SLOT_SIZE);
	return 1;
}

KERNEL int wake_up_process(struct task_struct *task)
{
	return wake_up_state(task, TASK_NORMAL);
}

KERNEL int default_wake_function(struct wait_queue_entry *entry, unsigned int mode, int flags, void *key)
{
	return wake_up_state(entry->private, mode);
}

/* Until the entry is off the list, its sleeper's finish_wait waits for the queue's lock. */
KERNEL int autoremove_wake_function(struct wait_queue_entry *entry, unsigned int mode, int flags, void *key)
{
	if (!default_wake_function(entry, mode, flags, key))
		return 0;
	ml_unlink(&entry->entry);
	return 1;
}

static void check_links(const struct list_head *node)
{
	ml_check(node, sizeof(*node), true);
	ml_check(node->next, sizeof(*node), true);
	ml_check(node->prev, sizeof(*node), true);
}

void ml_link(struct list_head *node, struct list_head *head, bool last)
{
	ml_check(node, sizeof(*node), true);
	check_links(head);
	list_add(node, last ? head->prev : head);
}

void ml_unlink(struct list_head *node)
{
	check_links(node);
	list_del_init(node);
}

KERNEL void __init_waitqueue_head(struct wait_queue_head *queue, const char *name, struct lock_class_key *key)
{
	ml_check(queue, sizeof(*queue), true);
	__raw_spin_lock_init(&queue->lock.rlock, name, key, 0);
	INIT_LIST_HEAD(&queue->head);
}

KERNEL void init_wait_entry(struct wait_queue_entry *entry, int flags)
{
	ml_check(entry, sizeof(*entry), true);
	*entry = (struct wait_queue_entry){ flags, current, autoremove_wake_function, LIST_HEAD_INIT(entry->entry) };
}

/* Exclusive sleepers go behind the others. A state of -1 is left as it is. */
static void join_queue(struct wait_queue_head *queue, struct wait_queue_entry *entry, bool exclusive, int state)
{
	spin_lock(&queue->lock);
	ml_check(entry, sizeof(*entry), true);
	entry->flags = (entry->flags & ~WQ_FLAG_EXCLUSIVE) | (exclusive ? WQ_FLAG_EXCLUSIVE : 0);
	if (state < 0 || list_empty(&entry->entry))
		ml_link(&entry->entry, &queue->head, exclusive);
	if (state >= 0)
		ml_set_state(state, &queue->lock);
	spin_unlock(&queue->lock);
}

KERNEL void add_wait_queue(struct wait_queue_head *queue, struct wait_queue_entry *entry) { join_queue(queue, entry, false, -1); }
KERNEL void add_wait_queue_exclusive(struct wait_queue_head *queue, struct wait_queue_entry *entry) { join_queue(queue, entry, true, -1); }
KERNEL void prepare_to_wait(struct wait_queue_head *queue, struct wait_queue_entry *entry, int state) { join_queue(queue, entry, false, state); }

KERNEL void remove_wait_queue(struct wait_queue_head *queue, struct wait_queue_entry *entry)
{
	spin_lock(&queue->lock);
	ml_unlink(&entry->entry);
	spin_unlock(&queue->lock);
}

KERNEL long prepare_to_wait_event(struct wait_queue_head *queue, struct wait_queue_entry *entry, int state)
{
	if (is_killable(state) && ml_signal_pending()) {
		remove_wait_queue(queue, entry);
		return -ERESTARTSYS;
	}
	join_queue(queue, entry, entry->flags & WQ_FLAG_EXCLUSIVE, state);
	return 0;
}

/* As in Linux, a sleeper that has been taken off the queue does not touch it again. */
KERNEL void finish_wait(struct wait_queue_head *queue, struct wait_queue_entry *entry)
{
	ml_set_state(TASK_RUNNING, NULL);
	ml_check(entry, sizeof(*entry), true);
	if (!list_empty_careful(&entry->entry))
		remove_wait_queue(queue, entry);
}

/* Needs the queue's lock. Stops after that many exclusive sleepers, or with 0 at none. Returns how many it woke. */
static int wake_sleepers(struct wait_queue_head *queue, unsigned int mode, int most, void *key)
{
	int woken = 0;

	lockdep_assert_held(&queue->lock);
	for (struct list_head *node = queue->head.next, *next; node != &queue->head && (!most || woken < most); node = next) {
		struct wait_queue_entry *entry = list_entry(node, struct wait_queue_entry, entry);
		bool exclusive;
		int result;

		ml_check(entry, sizeof(*entry), false);
		next = node->next;
		exclusive = entry->flags & WQ_FLAG_EXCLUSIVE;
		result = entry->func(entry, mode, 0, key);
		if (result < 0)
			break;
		woken += result && exclusive;
	}
	return woken;
}

KERNEL void __wake_up_locked(struct wait_queue_head *queue, unsigned int mode, int most)
{
	wake_sleepers(queue, mode, most, NULL);
}

/* The overlay calls this for __wake_up, whose type has changed. */
int ml_wake_up(struct wait_queue_head *queue, unsigned int mode, int most, void *key)
{
	int woken;

	spin_lock(&queue->lock);
	woken = wake_sleepers(queue, mode, most, key);
	spin_unlock(&queue->lock);
	return woken;
}

static DECLARE_WAIT_QUEUE_HEAD(var_waitqueue);

KERNEL wait_queue_head_t *__var_waitqueue(void *variable)
{
	return &var_waitqueue;
}

static int wake_for_variable(struct wait_queue_entry *entry, unsigned int mode, int flags, void *variable)
{
	return container_of(entry, struct wait_bit_queue_entry, wq_entry)->key.flags == variable &&
	       autoremove_wake_function(entry, mode, flags, variable);
}

KERNEL void init_wait_var_entry(struct wait_bit_queue_entry *entry, void *variable, int flags)
{
	init_wait_entry(&entry->wq_entry, flags);
	entry->wq_entry.func = wake_for_variable;
	entry->key.flags = variable;
}

KERNEL void wake_up_var(void *variable)
{
	ml_wake_up(&var_waitqueue, TASK_NORMAL, 1, variable);
}

/* This is all that init_completion calls. */
KERNEL void __init_swait_queue_head(struct swait_queue_head *queue, const char *name, struct lock_class_key *key)
{
	ml_check(queue, sizeof(*queue), true);
	js_forget_object(PTR(queue));
	INIT_LIST_HEAD(&queue->task_list);
}

static u32 checked_completion(struct completion *done)
{
	ml_check(done, sizeof(*done), true);
	if (done->wait.task_list.next != &done->wait.task_list)
		ml_misuse("a completion was used before init", "It needs init_completion, or a static initialiser.");
	return PTR(&done->wait);
}

KERNEL void complete(struct completion *done) { js_completion(checked_completion(done), COMPLETE); }
KERNEL void complete_all(struct completion *done) { js_completion(checked_completion(done), COMPLETE_ALL); }
KERNEL bool try_wait_for_completion(struct completion *done) { return js_completion(checked_completion(done), TRY_WAIT); }
KERNEL bool completion_done(struct completion *done) { return js_completion(checked_completion(done), IS_DONE); }
void ml_reinit_completion(struct completion *done) { js_completion(checked_completion(done), REINIT); }

/* Returns the jiffies left, which is at least 1; or 0 if the time ran out, or -ERESTARTSYS. */
static long await_completion(struct completion *done, bool killable, unsigned long timeout)
{
	double left = js_await_completion(checked_completion(done), killable, ml_milliseconds(timeout));

	return left <= 0 ? (long)left : max(1L, jiffies_left(left, min_t(unsigned long, timeout, LONG_MAX)));
}

KERNEL void wait_for_completion(struct completion *done) { await_completion(done, false, LONG_MAX); }
KERNEL void wait_for_completion_io(struct completion *done) { wait_for_completion(done); }
KERNEL int wait_for_completion_killable(struct completion *done) { return min(0L, await_completion(done, true, LONG_MAX)); }
KERNEL int wait_for_completion_interruptible(struct completion *done) { return wait_for_completion_killable(done); }
KERNEL unsigned long wait_for_completion_timeout(struct completion *done, unsigned long timeout) { return await_completion(done, false, timeout); }
KERNEL long wait_for_completion_killable_timeout(struct completion *done, unsigned long timeout) { return await_completion(done, true, timeout); }
KERNEL long wait_for_completion_interruptible_timeout(struct completion *done, unsigned long timeout) { return await_completion(done, true, timeout); }
