#pragma once
#include_next <asm/current.h>

struct task_struct *ml_current(void);
#undef current
#define current ml_current()
