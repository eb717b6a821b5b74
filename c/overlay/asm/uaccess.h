/* Every access to user memory comes down to these two. */
#pragma once
#include <linux/compiler.h>
#include <linux/string.h>
#include <asm/extable.h>

unsigned long raw_copy_from_user(void *to, const void __user *from, unsigned long size);
unsigned long raw_copy_to_user(void __user *to, const void *from, unsigned long size);

#include <asm-generic/uaccess.h>
