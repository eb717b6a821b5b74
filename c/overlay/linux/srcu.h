/* A read section belongs to its task here. Nothing defines these two, so they are listed as not modelled. */
#pragma once
#include_next <linux/srcu.h>

int ml_srcu_down_read(struct srcu_struct *domain) __asm("srcu_down_read");
void ml_srcu_up_read(struct srcu_struct *domain, int index) __asm("srcu_up_read");

#define srcu_down_read ml_srcu_down_read
#define srcu_up_read ml_srcu_up_read
