"""Make one failing call with a real SDK, and print the error to stderr: call.py SDK STYLE URL.

URL is a mock on loopback. The keys are dummies, and no SDK looks for others.
"""

import json
import logging
import pprint
import sys
import traceback

logger = logging.getLogger("shop")


def call_openai(url):
    import openai

    client = openai.OpenAI(base_url=url, api_key="dummy", max_retries=0)
    client.chat.completions.create(model="any", messages=[])


def call_slack(url):
    import slack_sdk

    slack_sdk.WebClient(base_url=f"{url}/", token="dummy").chat_postMessage(channel="C1", text="hello")


def call_aws(url):
    import botocore.config
    import botocore.session

    client = botocore.session.Session().create_client(
        "dynamodb",
        endpoint_url=url,
        region_name="us-east-1",
        aws_access_key_id="dummy",
        aws_secret_access_key="dummy",
        config=botocore.config.Config(retries={"total_max_attempts": 1}),
    )
    client.describe_table(TableName="orders")


def main():
    sdk, style, url = sys.argv[1:]
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    try:
        {"openai": call_openai, "slack": call_slack, "aws": call_aws}[sdk](url)
    except Exception as error:
        if style == "message":
            logger.error("the call failed: %s", error)
        elif style == "traceback":
            logger.exception("the call failed")
        elif style == "json":
            record = {"level": "error", "message": str(error), "exception": traceback.format_exc()}
            print(json.dumps(record), file=sys.stderr)
        elif style == "pprint":
            body = error.response.json() if sdk == "openai" else error.response.data
            pprint.pprint(body, stream=sys.stderr, width=40)
        else:
            raise


main()
