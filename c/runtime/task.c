/* The calling task: who it is, whether it may sleep, and time. */
#include "runtime.h"
#include <linux/delay.h>
#include <linux/sched/mm.h>
#include <linux/sched/signal.h>

static_assert(sizeof(struct ml_thread) <= ML_SLOT_SIZE / 4);

u32 BRIDGE(current_mm)(void);
int BRIDGE(current_pid)(void);
int BRIDGE(signal_pending)(void);
void BRIDGE(might_sleep)(void);
void BRIDGE(enter_atomic)(bool entering, bool irqs);
void BRIDGE(might_reclaim)(bool entering);
int BRIDGE(noreclaim_save)(void);
void BRIDGE(noreclaim_restore)(int flags);
void BRIDGE(sleep)(double microseconds, bool busy);
void BRIDGE(relax)(void);
double BRIDGE(jiffies)(void);

void ENTRY(enter_slot)(u32 slot)
{
	__asm __volatile("local.get %0\nglobal.set ml_slot_global" : : "r"((unsigned long)slot));
}

/* A process's leader lies beside its mm. */
static struct task_struct *leader_of(struct mm_struct *mm)
{
	return (void *)mm + ML_MM_SIZE / 4;
}

static void give_identity(struct task_struct *task)
{
	static const struct signal_struct unlimited = {
		.pids = { [0 ... PIDTYPE_MAX - 1] = AT(ML_IDENTITY) },
		.rlim = { [0 ... RLIM_NLIMITS - 1] = { RLIM_INFINITY, RLIM_INFINITY } },
	};

	task->signal = (struct signal_struct *)&unlimited;
	task->cred = task->real_cred = AT(ML_IDENTITY);
	task->thread_pid = AT(ML_IDENTITY);
}

struct task_struct *ml_current(void)
{
	struct task_struct *task = &ml_thread()->task;

	task->mm = task->active_mm = ml_mm(js_current_mm());
	task->tgid = task->pid = js_current_pid();
	task->flags = (task->flags & ~PF_KTHREAD) | (task->pid ? 0 : PF_KTHREAD);
	task->group_leader = task->mm ? leader_of(task->mm) : task;
	task->group_leader->tgid = task->group_leader->pid = task->pid;
	/* No put is ever the last. */
	task->usage.refs.counter = task->group_leader->usage.refs.counter = INT_MAX / 2;
	give_identity(task);
	give_identity(task->group_leader);
	return task;
}

KERNEL struct mm_struct *get_task_mm(struct task_struct *task)
{
	ml_check(&task->mm, sizeof(task->mm), false);
	return task->mm && ml_mm_is_there(task->mm) && mmget_not_zero(task->mm) ? task->mm : NULL;
}

int ml_signal_pending(void)
{
	return js_signal_pending();
}

KERNEL void __might_sleep(const char *file, int line)
{
	js_might_sleep();
}

KERNEL void __might_resched(const char *file, int line, unsigned int offsets)
{
	ml_might_resched();
}

KERNEL int __cond_resched(void)
{
	ml_might_resched();
	js_relax();
	return 0;
}

void ml_relax(void)
{
	js_relax();
}

int ml_preempt_count(void)
{
	return ml_thread()->preempt_count + ml_thread()->spinlocks;
}

void ml_preempt_add(int change)
{
	struct ml_thread *thread = ml_thread();
	bool was_off = thread->preempt_count;

	thread->preempt_count += change;
	if (was_off != !!thread->preempt_count)
		js_enter_atomic(!was_off, false);
}

KERNEL void __local_bh_enable_ip(unsigned long ip, unsigned int count)
{
	ml_preempt_add(-count);
}

unsigned long ml_irq_flags(void)
{
	return ml_thread()->irqs_off ? ARCH_IRQ_DISABLED : ARCH_IRQ_ENABLED;
}

void ml_irq_restore(unsigned long flags)
{
	struct ml_thread *thread = ml_thread();
	bool off = flags == ARCH_IRQ_DISABLED;

	if (off ? !thread->irqs_off : thread->in_irq_section)
		js_enter_atomic(thread->in_irq_section = off, true);
	thread->irqs_off = off;
}

unsigned int ml_noreclaim_save(void)
{
	ml_thread()->task.flags |= PF_MEMALLOC;
	return js_noreclaim_save();
}

void ml_noreclaim_restore(unsigned int flags)
{
	if (!flags)
		ml_thread()->task.flags &= ~PF_MEMALLOC;
	js_noreclaim_restore(flags);
}

KERNEL void fs_reclaim_acquire(gfp_t gfp)
{
	if (gfp & __GFP_DIRECT_RECLAIM)
		js_might_reclaim(true);
}

KERNEL void fs_reclaim_release(gfp_t gfp)
{
	if (gfp & __GFP_DIRECT_RECLAIM)
		js_might_reclaim(false);
}

KERNEL void msleep(unsigned int milliseconds)
{
	js_sleep(milliseconds * 1000.0, false);
}

KERNEL void usleep_range_state(unsigned long least, unsigned long most, unsigned int state)
{
	js_sleep(least, false);
}

KERNEL void __udelay(unsigned long microseconds)
{
	js_sleep(microseconds, true);
}

/* The headers scale a constant delay by 2^32 / 10^6. */
KERNEL void __const_udelay(unsigned long scaled)
{
	js_sleep(scaled * 1e6 / 0x1p32, true);
}

KERNEL ktime_t ktime_get(void)
{
	return js_jiffies() * NSEC_PER_MSEC;
}

KERNEL unsigned long __msecs_to_jiffies(const unsigned int milliseconds)
{
	return (int)milliseconds < 0 ? MAX_JIFFY_OFFSET : DIV_ROUND_UP((u64)milliseconds * HZ, MSEC_PER_SEC);
}

KERNEL unsigned long __usecs_to_jiffies(const unsigned int microseconds)
{
	return DIV_ROUND_UP((u64)microseconds * HZ, USEC_PER_SEC);
}

KERNEL_AS(jiffies_to_msecs, unsigned int, (unsigned long ticks))
{
	return DIV_ROUND_UP(ticks * MSEC_PER_SEC, HZ);
}
