import { Tags } from '../../follow/tags.js';

export const TAGS = new Tags('pg');
