// How a type shows less to a driver than to the machine. The package's declarations lack what is tagged internal.

/** Gives a type a meaning that none of its members shows. Never made. */
export declare class Carries<T> {
  protected readonly $carried: T;
}

export interface Viewpoint {
  /** @internal */
  inside: true;
}

/** All of `T` inside the machine, and only the members `Shown` in a driver's editor. */
export type Visible<T, Shown extends keyof T> = Viewpoint extends { inside: true } ? T : Pick<T, Shown>;
