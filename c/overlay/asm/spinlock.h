/* A lock's word is the machine's. */
#pragma once
#include_next <asm/spinlock.h>

int ml_spin_is_locked(arch_spinlock_t *word);

#undef arch_spin_is_locked
#define arch_spin_is_locked(word) ml_spin_is_locked(word)
