/*
 * A process's struct pid. It lives for as long as the driver has references, so one that is never put is a leak, and
 * one that is put twice a use after free. Each thread stands for its process's leader.
 */
#include "runtime.h"
#include <linux/pid.h>

struct held_pid {
	struct list_head link;
	struct task_struct *leader;
	u32 mm;
	struct pid pid;
	struct upid number;	/* pid.numbers[0] */
};

static LIST_HEAD(held_pids);
static int held_pids_lock;

/* Needs held_pids_lock. Takes a reference, unless the last one is just being put. */
static struct pid *find_held_pid(u32 mm)
{
	struct held_pid *held;

	list_for_each_entry(held, &held_pids, link) {
		int *count = &held->pid.count.refs.counter, seen = __atomic_load_n(count, __ATOMIC_RELAXED);

		while (held->mm == mm && seen)
			if (__atomic_compare_exchange_n(count, &seen, seen + 1, false, __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))
				return &held->pid;
	}
	return NULL;
}

KERNEL struct pid *get_task_pid(struct task_struct *task, enum pid_type type)
{
	struct held_pid *held;
	struct pid *pid;

	ml_check(task, sizeof(*task), false);
	if (!task->mm || type > PIDTYPE_TGID)
		ml_unmodelled("the pid of a kernel thread, a process group or a session");
	held = ml_alloc(sizeof(*held), GFP_ATOMIC | __GFP_NOFAIL | __GFP_ZERO, "sizeof(struct pid)");
	held->leader = task->group_leader ?: task;
	held->mm = ml_mm_ref(task->mm);
	held->pid.count.refs.counter = 1;
	held->pid.numbers[0].nr = task->tgid;

	ml_raw_lock(&held_pids_lock);
	pid = find_held_pid(held->mm);
	if (!pid)
		list_add(&held->link, &held_pids);
	ml_raw_unlock(&held_pids_lock);
	if (pid)
		kfree(held);
	return pid ?: &held->pid;
}

KERNEL void put_pid(struct pid *pid)
{
	struct held_pid *held = container_of(pid, struct held_pid, pid);

	if (!pid)
		return;
	ml_write(&pid->count, sizeof(pid->count));
	if (__atomic_sub_fetch(&pid->count.refs.counter, 1, __ATOMIC_SEQ_CST))
		return;
	ml_raw_lock(&held_pids_lock);
	list_del(&held->link);
	ml_raw_unlock(&held_pids_lock);
	kfree(held);
}

/* A process can be found until its mm is freed. Tasks are never freed, so the reference needs no counting. */
KERNEL struct task_struct *get_pid_task(struct pid *pid, enum pid_type type)
{
	struct held_pid *held = container_of(pid, struct held_pid, pid);

	if (!pid)
		return NULL;
	ml_read(pid, sizeof(*pid));
	return js_is_alive(held->mm) ? held->leader : NULL;
}

KERNEL void __put_task_struct(struct task_struct *task)
{
	ml_misuse("__put_task_struct was called", "Only put_task_struct may call it.");
}
