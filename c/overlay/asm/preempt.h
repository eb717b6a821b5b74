/* Where preemption is off, nothing may sleep. No interrupt ever runs on a task's stack. */
#pragma once
#include <linux/thread_info.h>

int ml_preempt_count(void);
void ml_preempt_add(int change);

#define PREEMPT_ENABLED 0
#define preempt_count() ml_preempt_count()
#define __preempt_count_add(change) ml_preempt_add(change)
#define __preempt_count_sub(change) ml_preempt_add(-(change))
#define __preempt_count_dec_and_test() (ml_preempt_add(-1), false)
#define should_resched(offset) false
#define test_preempt_need_resched() false
#define set_preempt_need_resched() ((void)0)
#define clear_preempt_need_resched() ((void)0)
#define __preempt_schedule() ((void)0)
#define __preempt_schedule_notrace() ((void)0)
