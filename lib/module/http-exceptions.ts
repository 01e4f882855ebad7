import * as common from '@nestjs/common';
import type { KnownClass } from '../values/serializer/codec.js';

/** Nest's own exceptions. Every store knows them, so a process hits on one that it has never thrown. */
export const HTTP_EXCEPTIONS: readonly KnownClass[] = [
  common.HttpException,
  common.BadRequestException,
  common.UnauthorizedException,
  common.ForbiddenException,
  common.NotFoundException,
  common.MethodNotAllowedException,
  common.NotAcceptableException,
  common.ConflictException,
  common.GoneException,
  common.PreconditionFailedException,
  common.PayloadTooLargeException,
  common.UnsupportedMediaTypeException,
  common.ImATeapotException,
  common.MisdirectedException,
  common.UnprocessableEntityException,
];
