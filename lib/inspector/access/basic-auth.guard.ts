import { createHash, timingSafeEqual } from 'node:crypto';
import {
  type CanActivate,
  type ExecutionContext,
  Injectable,
  type Type,
  UnauthorizedException,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { checkOptions, text } from '../../util/check-options.js';
import { headersOf } from './request.js';

export interface BasicAuthOptions {
  /**
   * Default: `'admin'`.
   *
   * @example username: 'ops'
   */
  username?: string;
  /**
   * It throws when there is none, as when an environment variable is not set.
   *
   * @example password: process.env.INSPECTOR_PASSWORD
   */
  password: string | undefined;
}

/**
 * A guard that has the browser ask for a password. Beyond loopback, use it over HTTPS only.
 *
 * @example
 * basicAuthGuard({ username: 'admin', password: process.env.INSPECTOR_PASSWORD });
 */
export function basicAuthGuard(options: BasicAuthOptions): Type<CanActivate> {
  const checks = { username: text, password: text };
  const { username = 'admin', password } = checkOptions(options, checks, 'basicAuthGuard');
  const expected = hash(`${username}:${text(password, 'basicAuthGuard: "password"')}`);

  @Injectable()
  class BasicAuthGuard implements CanActivate {
    constructor(private readonly host: HttpAdapterHost) {}

    canActivate(context: ExecutionContext): boolean {
      const given = /^basic (.+)$/i.exec(headersOf(context).authorization ?? '')?.[1] ?? '';
      if (timingSafeEqual(hash(Buffer.from(given, 'base64')), expected)) return true;
      this.host.httpAdapter.setHeader(
        context.switchToHttp().getResponse(),
        'WWW-Authenticate',
        'Basic realm="Cache inspector", charset="UTF-8"',
      );
      throw new UnauthorizedException();
    }
  }
  return BasicAuthGuard;
}

/** Gives both sides of the comparison one length. */
function hash(credentials: string | Buffer): Buffer {
  return createHash('sha256').update(credentials).digest();
}
