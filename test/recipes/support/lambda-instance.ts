// Stands for Lambda's runtime: it gives the handler each event, and returns the result.
import type { APIGatewayProxyEventV2, Context } from 'aws-lambda';
import { handler } from '../../../.cache/recipes/serverless/lambda.js';

process.on('message', async (event: APIGatewayProxyEventV2) => {
  process.send!(await handler(event, {} as Context, () => undefined));
});
process.on('disconnect', () => process.exit());
