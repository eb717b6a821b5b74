/* These would only change a bit of the task's flags. */
#pragma once
#include_next <linux/sched/mm.h>

unsigned int ml_noreclaim_save(void);
void ml_noreclaim_restore(unsigned int flags);

#define memalloc_noreclaim_save ml_noreclaim_save
#define memalloc_noreclaim_restore ml_noreclaim_restore
