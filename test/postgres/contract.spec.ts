import { describeContract } from '../follow/contract.js';
import { usePg } from './pg-subject.js';

describeContract(usePg());
