// As KVM on arm64 once did, an unmap offers to reschedule at each 1 GiB boundary that it crosses, even when the range
// is not blockable.
import { alignDown, deriveDriver, dmirror, mightSleep, TASK_SIZE } from 'mirrorlab';

export default deriveDriver(dmirror, {
  name: 'far-boundary',
  unmap(mirror, start, end) {
    if (end < TASK_SIZE && alignDown(start, 2 ** 30) !== alignDown(end - 1, 2 ** 30)) mightSleep();
    dmirror.unmap(mirror, start, end);
  },
});
