// The settings of the platform's nodes for a long tool, as docs/workflows.md explains them. No secret goes into them.
import { plainParameters, withAddresses } from "/snippet.js";

const SERVER = "https://YOUR-SERVER";
const JOB = `${SERVER}/jobs/\${$('Start job').body.job.id}`;
const STATUS = "$('Poll job').body.job.status";
const AUTHENTICATION = { Authentication: "header_auth", Credentials: "YOUR-TOKEN" };

// The body is a template, in which the user's own text must not become an expression.
const asTemplate = (json) => json.replaceAll("${", "\\u0024{").replaceAll("`", "\\u0060");

const node = (heading, settings) => [heading, ...Object.entries(settings).map(([name, value]) => `   ${name}: ${value}`)].join("\n");
const reading = (url) => ({ "Request Method": "GET", "Request URL": url, ...AUTHENTICATION, "Retry on Fail": "on", "Wait Between Tries": 10000 });

export function asWorkflow(call) {
  const { name } = call.tool;
  const parts = [
    `The nodes that run ${name} as a job. Put in your server's address and its token.`,
    node('1. HTTP Request, named "Start job"', {
      "Request Method": "POST",
      "Request URL": `${SERVER}/tools/${encodeURIComponent(name)}?wait=0`,
      ...AUTHENTICATION,
      "Send Body": "on",
      "Specify Body": "json",
      Body: asTemplate(withAddresses(plainParameters(call))),
      "Retry on Fail": "off",
    }),
    node('2. Loop & Iterate, after "Start job"', { "Execution Strategy": "Loop by Specified Times", Times: 100, "Execution Mode": "Serial" }),
    node('3. HTTP Request, named "Poll job", at the loop\'s Loop Start', reading(`${JOB}?wait=25`)),
    node('4. Conditional Branch, after "Poll job"', { Condition: `${STATUS} is_not_equal_to queued AND ${STATUS} is_not_equal_to running` }),
    node("5. Break Loop, at the branch's True", {}),
    node('6. HTTP Request, named "Get result", at the loop\'s Done', reading(JOB)),
    "The result is $('Get result').body.data if $('Get result').body.job.status is succeeded.",
    node(`For an AI Agent instead, give ${name} job=True, and add an MCP Client Tool`, {
      "MCP Server": `${SERVER}/mcp, added under MCP Server Management`,
      "Include Tools": "Selected Tools",
      Tools: `${name}, wait_for_job, cancel_job`,
      Timeout: 60000,
      "Max Iterations, on the AI Agent": 20,
    }),
  ];
  return `${parts.join("\n\n")}\n`;
}
