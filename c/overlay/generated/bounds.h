/* The kernel's build measured a spinlock with no lockdep map in it. */
#pragma once
#include_next <generated/bounds.h>
#undef SPINLOCK_SIZE
#define SPINLOCK_SIZE 64
