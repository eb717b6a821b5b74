/* Each line says what one device read does to it: it "runs", it "never" does, or it leaves an arm untaken ("partly"). */
#include <linux/minmax.h>
#include <linux/bug.h>
#include <linux/errno.h>

static int __maybe_unused unused(int x)
{
	return x + 1; // never
}

int weigh(bool write)
{
	int weight = min(write + 1, 2); // runs
	int i;

	WARN_ON(weight > 2); // runs
	if (write) // partly
		goto heavy; // never
	for (i = 0; i < 2; i++) // runs
		weight++; // runs
	switch (weight) { // partly
	case 3:
		weight = 0; // runs
		break; // runs
	default:
		return -EINVAL; // never
	}
	return 0; // runs
heavy:
	return -ENOMEM; // never
}
