/* The sequence is the machine's, and these three would only load or store a field. */
#pragma once
#include_next <linux/mmu_notifier.h>

void ml_interval_set_seq(struct mmu_interval_notifier *notifier, unsigned long seq);
bool ml_interval_retry(struct mmu_interval_notifier *notifier, unsigned long seq, bool is_hint);

#define mmu_interval_set_seq(notifier, seq) ml_interval_set_seq(notifier, seq)
#define mmu_interval_read_retry(notifier, seq) ml_interval_retry(notifier, seq, false)
#define mmu_interval_check_retry(notifier, seq) ml_interval_retry(notifier, seq, true)
