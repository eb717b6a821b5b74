#pragma once
#define clear_page ml_x86_clear_page
#define task_size_max ml_x86_task_size_max
#include_next <asm/page_64.h>
#undef clear_page
#undef task_size_max

#ifndef __ASSEMBLY__
void clear_page(void *page);
#define task_size_max() ((1UL << 47) - PAGE_SIZE)
#endif
