/* WebAssembly has no addresses of code, and findings take their lines from the stack. */
#pragma once
#include_next <linux/instruction_pointer.h>

#undef _THIS_IP_
#undef _RET_IP_
#define _THIS_IP_ 0UL
#define _RET_IP_ 0UL
