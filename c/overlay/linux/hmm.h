#pragma once
#include_next <linux/hmm.h>

/* The range fault that may drop mmap_lock, which no kernel's header has. It then sets *locked to 0. */
int hmm_range_fault_unlockable(struct hmm_range *range, int *locked);
int hmm_range_fault_unlocked_timeout(struct hmm_range *range, unsigned long timeout);
